<testsuite name="web"><testcase name="case 2"/></testsuite>
