["</text></svg><script>document.title = 'run'</script><img src=x>", "=1+1", "say \"a, b\"; 'c' \\", "x'); DROP TABLE ges_monitor; --"]
