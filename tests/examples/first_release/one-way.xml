<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <zone id="world" routing="Full">
    <host id="a" speed="1Gf"/>
    <host id="b" speed="1Gf"/>
    <link id="slow" bandwidth="1MBps" latency="50ms"/>
    <link id="fast" bandwidth="1MBps" latency="2ms"/>
    <route src="a" dst="b"><link_ctn id="slow"/></route>
    <bypassRoute src="a" dst="b"><link_ctn id="fast"/></bypassRoute>
  </zone>
</platform>
