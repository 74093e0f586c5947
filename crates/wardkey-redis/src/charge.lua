-- Charges one request to every limit of a key, or to none.
--
-- ARGV is pairs of limit and window seconds. The reply is whether it was admitted, then the
-- tightest limit, what remains of it, and the microseconds until more does.
--
-- A window is the one that a node keeps in memory: twenty buckets, whose requests leave together
-- when the last of them does. It is stored as {seconds, {{time of last, count}, ...}}, oldest first.

local MICROS_PER_SECOND = 1000000
local BUCKETS_PER_WINDOW = 20
local MAX_RETIRED_WINDOWS = 8
-- The places of a bucket's fields. A stored bucket is a list, which keeps it small.
local LAST_AT, COUNT = 1, 2

local clock_seconds, clock_micros = unpack(redis.call('TIME'))
local now = clock_seconds * MICROS_PER_SECOND + clock_micros

local function total(buckets)
  local sum = 0
  for _, bucket in ipairs(buckets) do sum = sum + bucket[COUNT] end
  return sum
end

local function leaves_at(bucket, seconds)
  return bucket[LAST_AT] + seconds * MICROS_PER_SECOND
end

local function add(buckets, seconds, at, count)
  local width = seconds * MICROS_PER_SECOND / BUCKETS_PER_WINDOW
  local newest = buckets[#buckets]
  -- `>=` also covers a clock that has stepped back.
  if newest and math.floor(newest[LAST_AT] / width) >= math.floor(at / width) then
    newest[LAST_AT] = math.max(newest[LAST_AT], at)
    newest[COUNT] = newest[COUNT] + count
  else
    buckets[#buckets + 1] = { at, count }
  end
end

-- The requests of `buckets` that a window of this length still counts.
local function within(buckets, seconds)
  local kept = {}
  for _, bucket in ipairs(buckets) do
    if leaves_at(bucket, seconds) > now then add(kept, seconds, bucket[LAST_AT], bucket[COUNT]) end
  end
  return kept
end

local function wait_until_below(buckets, seconds, threshold)
  local counted = total(buckets)
  local at = now
  for _, bucket in ipairs(buckets) do
    if counted < threshold then break end
    counted = counted - bucket[COUNT]
    at = leaves_at(bucket, seconds)
  end
  return at - now
end

-- Each window's buckets, by the window's length in seconds.
local windows = {}
local stored = redis.call('GET', KEYS[1])
for _, window in ipairs(stored and cmsgpack.unpack(stored) or {}) do
  local seconds, buckets = unpack(window)
  windows[seconds] = within(buckets, seconds)
end

local limits = {}
local in_use = {}
local refusal
for i = 1, #ARGV, 2 do
  local limit = tonumber(ARGV[i])
  local seconds = tonumber(ARGV[i + 1])
  if not windows[seconds] then
    -- A new length starts from what is spent, so editing a limit does not refill it.
    local fullest = {}
    for _, buckets in pairs(windows) do
      local seen = within(buckets, seconds)
      if total(seen) > total(fullest) then fullest = seen end
    end
    windows[seconds] = fullest
  end
  limits[#limits + 1] = { limit = limit, seconds = seconds }
  in_use[seconds] = true
  local wait = wait_until_below(windows[seconds], seconds, limit)
  if wait > 0 and (not refusal or wait > refusal.wait) then
    refusal = { limit = limit, wait = wait }
  end
end

-- Windows of limits that were edited away are retired: kept until they drain.
local kept = {}
local retired = 0
local longest = 1
for seconds, buckets in pairs(windows) do
  if in_use[seconds] and not refusal then add(buckets, seconds, now, 1) end
  if not in_use[seconds] and #buckets > 0 then retired = retired + 1 end
  if in_use[seconds] or (#buckets > 0 and retired <= MAX_RETIRED_WINDOWS) then
    kept[#kept + 1] = { seconds, buckets }
    longest = math.max(longest, seconds)
  end
end
redis.call('SET', KEYS[1], cmsgpack.pack(kept), 'EX', longest + 1)
if refusal then return { 0, refusal.limit, 0, refusal.wait } end

local tightest
for _, rate in ipairs(limits) do
  local buckets = windows[rate.seconds]
  local spent = total(buckets)
  local remaining = rate.limit - spent
  if not tightest or remaining < tightest.remaining then
    local wait = wait_until_below(buckets, rate.seconds, spent)
    tightest = { limit = rate.limit, remaining = remaining, wait = wait }
  end
end
return tightest and { 1, tightest.limit, tightest.remaining, tightest.wait }
