<testsuites>
  <testsuite name="web"><testcase name="case 1"/><testcase name="case 2"/></testsuite>
  <testsuite name="db"><testcase name="case 1"/><error message="The fixture crashed."/></testsuite>
</testsuites>
