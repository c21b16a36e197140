#!lua flags=no-cluster
-- Keeps the value ARGV[1] at KEYS[2], if its job has the key KEYS[1]. So no value outlives its job. Unlike `queue.lua`, this
-- script is refused by a server that is out of memory.
if redis.call('EXISTS', KEYS[1]) == 0 then
  return 0
end
redis.call('SET', KEYS[2], ARGV[1])
return 1
