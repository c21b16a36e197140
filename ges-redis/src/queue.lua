#!lua flags=allow-oom,no-cluster
-- The job queue. ARGV has the prefix of all keys, the milliseconds for which a silent party counts as present, the name of
-- an operation, and its arguments. The trait `Store` says what each operation does. The script runs on a server that is out
-- of memory too, so that a job can still be told of that, and be cancelled.
--
--   jobs                 sorted set   the ids of the jobs, by their arrival
--   workers              hash         worker -> JSON; it expires when all are silent
--   wake:EXECUTABLE      list         idle workers wait on this
--   job:ID:info          hash         executable, title, stores, owner, arrived, heard, progress, waits, cancelled, offers
--   job:ID:payloads      hash         task -> payload, until the task is completed
--   job:ID:ready         sorted set   the tasks that wait for a worker, in the order of their offers
--   job:ID:affinities    hash         task -> affinity
--   job:ID:by-affinity   hash         affinity -> task
--   job:ID:leases        hash         token -> "task worker since"
--   job:ID:tokens        hash         task -> the tokens of its leases, separated by spaces
--   job:ID:heard         hash         worker -> when it was last heard, for each worker that has had a lease
--   job:ID:ended         hash         worker -> the number of leases that it has ended
--   job:ID:completed     hash         task -> completion
--   job:ID:signal        list         the submitter waits on this
--   job:ID:admitted      string       see `put.lua`
--   job:ID:value:NAME    string       a value
--
-- A server may evict any of these keys alone, so no operation relies on two of them agreeing.

local call = redis.call
local prefix, alive = ARGV[1], tonumber(ARGV[2])
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local TASK_KEYS = { 'payloads', 'ready', 'affinities', 'by-affinity', 'leases', 'tokens', 'completed', 'signal' }

local position = 3
local function take()
  position = position + 1
  return ARGV[position]
end

local function key(job, name)
  return prefix .. 'job:' .. job .. ':' .. name
end

local function all_jobs()
  return call('ZRANGE', prefix .. 'jobs', 0, -1)
end

local function pairs_of(hash)
  local flat, at = call('HGETALL', hash), -1
  return function()
    at = at + 2
    return flat[at], flat[at + 1]
  end
end

local function since(time)
  return math.max(0, now - (tonumber(time) or 0))
end

local function split_lease(lease)
  return string.match(lease, '^(%S+) (%S+) (%S+)$')
end

-- Leaves up to `count` items in a list on which clients wait. Each wakes one of them.
local function signal(list, count)
  for _ = call('LLEN', list) + 1, count do
    call('RPUSH', list, 1)
  end
  call('PEXPIRE', list, alive)
end

-- Whether a job is of this executable, and whether it keeps its free workers from later jobs.
local function stands(job, executable)
  local info = call('HMGET', key(job, 'info'), 'executable', 'waits', 'heard', 'cancelled')
  return info[1] == executable and not info[4], info[2] == '1' and since(info[3]) < alive
end

local function take_worker()
  local worker = {}
  for _, field in ipairs({ 'id', 'executable', 'name' }) do
    worker[field] = take()
  end
  return worker
end

local function hear(worker, job)
  worker.job, worker.heard = job, tostring(now)
  call('HSET', prefix .. 'workers', worker.id, cjson.encode(worker))
  call('PEXPIRE', prefix .. 'workers', alive)
end

local function present_workers()
  local present = {}
  for id, text in pairs_of(prefix .. 'workers') do
    local is_read, worker = pcall(cjson.decode, text)
    if is_read and type(worker) == 'table' and since(worker.heard) < alive then
      present[#present + 1] = worker
    else
      call('HDEL', prefix .. 'workers', id)
    end
  end
  return present
end

local function tokens_of(job, task)
  return string.gmatch(call('HGET', key(job, 'tokens'), task) or '', '%S+')
end

local function is_leased(job, task)
  for token in tokens_of(job, task) do
    if call('HEXISTS', key(job, 'leases'), token) == 1 then
      return true
    end
  end
  return false
end

-- Removes a task with its leases. Returns whether there was one.
local function retire(job, task)
  for token in tokens_of(job, task) do
    call('HDEL', key(job, 'leases'), token)
  end
  local affinity = call('HGET', key(job, 'affinities'), task)
  if affinity then
    call('HDEL', key(job, 'by-affinity'), affinity)
    call('HDEL', key(job, 'affinities'), task)
  end
  call('HDEL', key(job, 'tokens'), task)
  call('ZREM', key(job, 'ready'), task)
  return call('HDEL', key(job, 'payloads'), task) == 1
end

local function complete(job, token, completion)
  local task = split_lease(call('HGET', key(job, 'leases'), token) or '')
  call('HDEL', key(job, 'leases'), token)
  if not (task and retire(job, task)) then
    return 0
  end
  call('HSET', key(job, 'completed'), task, completion)
  signal(key(job, 'signal'), 1)
  return 1
end

-- Returns whether the task has become ready.
local function offer(job, task, payload, affinity, is_race)
  if call('HEXISTS', key(job, 'completed'), task) == 1 then
    return false
  end
  call('HSET', key(job, 'payloads'), task, payload)
  if affinity ~= '' then
    call('HSET', key(job, 'affinities'), task, affinity)
    call('HSET', key(job, 'by-affinity'), affinity, task)
  end
  if not is_race and is_leased(job, task) then
    return false
  end
  return call('ZADD', key(job, 'ready'), 'NX', call('HINCRBY', key(job, 'info'), 'offers', 1), task) == 1
end

-- Takes a task from those that are ready: the first whose affinity is `cached`, or else the oldest.
local function take_ready(job, cached)
  for _, affinity in ipairs(cached) do
    local task = call('HGET', key(job, 'by-affinity'), affinity)
    if task and call('ZREM', key(job, 'ready'), task) == 1 then
      return task
    end
  end
  return call('ZPOPMIN', key(job, 'ready'))[1]
end

local function drop_tasks(job)
  for _, name in ipairs(TASK_KEYS) do
    call('DEL', key(job, name))
  end
end

local operations = {}

function operations.admit()
  call('SET', key(take(), 'admitted'), 1)
end

function operations.open()
  local job, executable, title, stores, owner, least_silence = take(), take(), take(), take(), take(), take()
  local info = key(job, 'info')
  local old = call('HMGET', info, 'owner', 'heard')
  if old[1] and old[1] ~= owner and since(old[2]) < tonumber(least_silence) then
    return 0
  end
  call('HSET', info, 'executable', executable, 'title', title, 'stores', stores, 'owner', owner, 'heard', now)
  call('HDEL', info, 'cancelled')
  call('HSETNX', info, 'arrived', string.format('%d%06d', clock[1], clock[2]))
  call('ZADD', prefix .. 'jobs', call('HGET', info, 'arrived'), job)
  return 1
end

function operations.remove()
  local job = take()
  local executable = call('HGET', key(job, 'info'), 'executable') or ''
  drop_tasks(job)
  call('DEL', key(job, 'info'), key(job, 'heard'), key(job, 'ended'), prefix .. 'wake:' .. executable)
  call('ZREM', prefix .. 'jobs', job)
end

function operations.exchange()
  local job, owner = take(), take()
  local info = call('HMGET', key(job, 'info'), 'owner', 'executable')
  if info[1] ~= owner then
    return {}
  end
  if take() == '1' then
    drop_tasks(job)
  end
  for _ = 1, tonumber(take()) do
    local task = take()
    retire(job, task)
    call('HDEL', key(job, 'completed'), task)
  end
  for _ = 1, tonumber(take()) do
    call('HDEL', key(job, 'leases'), take())
  end
  local new = 0
  for _ = 1, tonumber(take()) do
    local task, payload, affinity, is_race = take(), take(), take(), take()
    new = new + (offer(job, task, payload, affinity, is_race == '1') and 1 or 0)
  end
  if new > 0 then
    signal(prefix .. 'wake:' .. info[2], call('ZCARD', key(job, 'ready')))
  end
  call('DEL', key(job, 'signal'))
  return call('HGETALL', key(job, 'completed'))
end

function operations.survey()
  local job, owner, progress, waits = take(), take(), take(), take()
  local info = call('HMGET', key(job, 'info'), 'owner', 'cancelled', 'executable', 'arrived')
  local other = not info[1] and 'lost' or info[1] ~= owner and 'taken' or info[2] and 'cancelled'
  if other then
    return { other, {}, {}, {}, 0, 0 }
  end
  call('HSET', key(job, 'info'), 'heard', now, 'progress', progress, 'waits', waits)
  call('ZADD', prefix .. 'jobs', info[4], job)

  local is_behind = false
  for _, earlier in ipairs(all_jobs()) do
    if earlier == job then
      break
    end
    local is_alike, holds_workers = stands(earlier, info[3])
    is_behind = is_behind or is_alike and holds_workers
  end
  local workers, free = 0, 0
  for _, worker in ipairs(present_workers()) do
    if worker.executable == info[3] then
      workers = workers + 1
      free = free + ((worker.job == '' and not is_behind) and 1 or 0)
    end
  end
  local held = {}
  for token, lease in pairs_of(key(job, 'leases')) do
    local task, worker, start = split_lease(lease)
    local ended = task and tonumber(call('HGET', key(job, 'ended'), worker)) or 0
    if (tonumber(string.match(token, '%d+$')) or 0) < ended then
      call('HDEL', key(job, 'leases'), token)
    elseif task and call('HEXISTS', key(job, 'payloads'), task) == 1 then
      held[#held + 1] = { token, task, since(start), since(call('HGET', key(job, 'heard'), worker) or start) }
    end
  end
  return { 'own', call('ZRANGE', key(job, 'ready'), 0, -1), held, call('HKEYS', key(job, 'completed')), workers, free }
end

function operations.beat()
  local worker, ended = take_worker(), take()
  local is_read, old = pcall(cjson.decode, call('HGET', prefix .. 'workers', worker.id) or '')
  hear(worker, is_read and type(old) == 'table' and old.job or '')
  for _, job in ipairs(all_jobs()) do
    if call('HEXISTS', key(job, 'heard'), worker.id) == 1 then
      call('HSET', key(job, 'heard'), worker.id, now)
      call('HSET', key(job, 'ended'), worker.id, ended)
    end
  end
end

function operations.claim()
  local worker, token = take_worker(), take()
  local cached = { unpack(ARGV, position + 1) }
  local jobs = all_jobs()
  for _, job in ipairs(jobs) do
    call('HDEL', key(job, 'leases'), token)
  end
  for _, job in ipairs(jobs) do
    local is_alike, holds_workers = stands(job, worker.executable)
    local task = is_alike and take_ready(job, cached)
    local payload = task and call('HGET', key(job, 'payloads'), task)
    if payload then
      call('HSET', key(job, 'leases'), token, task .. ' ' .. worker.id .. ' ' .. now)
      call('HSET', key(job, 'tokens'), task, (call('HGET', key(job, 'tokens'), task) or '') .. ' ' .. token)
      call('HSET', key(job, 'heard'), worker.id, now)
      hear(worker, job)
      return { job, call('HGET', key(job, 'info'), 'stores') or '', task, payload }
    elseif is_alike and holds_workers then
      break
    end
  end
  hear(worker, '')
  call('DEL', prefix .. 'wake:' .. worker.executable)
end

function operations.payload()
  local job, token, task = take(), take(), take()
  return call('HEXISTS', key(job, 'leases'), token) == 1 and call('HGET', key(job, 'payloads'), task)
end

function operations.commit()
  local job, token, completion = take(), take(), take()
  return complete(job, token, completion)
end

function operations.dismiss()
  local worker, completion = take(), take()
  call('HDEL', prefix .. 'workers', worker)
  for _, job in ipairs(all_jobs()) do
    call('HDEL', key(job, 'heard'), worker)
    call('HDEL', key(job, 'ended'), worker)
    for token, lease in pairs_of(key(job, 'leases')) do
      if select(2, split_lease(lease)) == worker then
        complete(job, token, completion)
      end
    end
  end
end

function operations.cancel()
  local job = take()
  if call('EXISTS', key(job, 'info')) == 0 then
    return 0
  end
  call('HSET', key(job, 'info'), 'cancelled', 1)
  return 1
end

function operations.overview()
  local jobs, workers = {}, {}
  for _, job in ipairs(all_jobs()) do
    local info = call('HMGET', key(job, 'info'), 'executable', 'title', 'stores', 'owner', 'progress', 'heard')
    jobs[#jobs + 1] = {
      job, info[1] or '', info[2] or '', info[3] or '', info[4] or '', info[5] or '', since(info[6]),
      call('ZCARD', key(job, 'ready')), call('HLEN', key(job, 'leases')),
    }
  end
  for _, worker in ipairs(present_workers()) do
    workers[#workers + 1] = { worker.id, worker.executable, worker.name, worker.job }
  end
  return { jobs, workers }
end

return operations[ARGV[3]]()
