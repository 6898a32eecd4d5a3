<testsuite name="run">
  <properties><property name="version.reader" value="2"/></properties>
  <testcase classname="app.read.Sampled" name="test[0]"/>
  <testcase classname="app.write.Sampled" name="test[0]"><skipped/></testcase>
  <testcase classname="app.pipe.Sampled" name="test[0]"><properties><property name="version" value="a"/></properties></testcase>
</testsuite>
