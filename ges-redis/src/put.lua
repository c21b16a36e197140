-- Deletes the value at KEYS[2], which the same transaction has set, unless its job has the key KEYS[1]. So no value
-- outlives its job. The value is no argument of this script, since Lua would copy and hash all of it.
if redis.call('EXISTS', KEYS[1]) == 1 then
  return 1
end
redis.call('UNLINK', KEYS[2])
return 0
