-- Charges one request to every rate limit of every level or to none, takes one back, or only reads.
--
-- KEYS has one counter for each level. ARGV[1] is 'charge', 'refund' or 'read'. Then come, for each
-- level, its number of limits and as many pairs of limit and window seconds.
--
-- The reply is a list of readings: whether the request was admitted, the level's position from 0,
-- the limit, what remains of it, and the microseconds until more does. A charge has one reading, of
-- the limit that refuses for longest or else of the tightest. A read has one for each limit.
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

local function remove_newest(buckets)
  local newest = buckets[#buckets]
  if not newest then return end
  newest[COUNT] = newest[COUNT] - 1
  if newest[COUNT] == 0 then buckets[#buckets] = nil end
end

-- A counter's windows, as buckets by the window's length in seconds.
local function load(key)
  local windows = {}
  local stored = redis.call('GET', key)
  for _, window in ipairs(stored and cmsgpack.unpack(stored) or {}) do
    local seconds, buckets = unpack(window)
    windows[seconds] = within(buckets, seconds)
  end
  return windows
end

-- A new length starts from what is spent, so editing a limit does not refill it.
local function start_window(windows, seconds)
  local fullest = {}
  for _, buckets in pairs(windows) do
    local seen = within(buckets, seconds)
    if total(seen) > total(fullest) then fullest = seen end
  end
  return fullest
end

-- Windows of limits that were edited away are retired: kept until they drain.
local function save(level)
  local kept = {}
  local retired = 0
  local longest = 1
  for seconds, buckets in pairs(level.windows) do
    local in_use = level.in_use[seconds]
    if not in_use and #buckets > 0 then retired = retired + 1 end
    if in_use or (#buckets > 0 and retired <= MAX_RETIRED_WINDOWS) then
      kept[#kept + 1] = { seconds, buckets }
      longest = math.max(longest, seconds)
    end
  end
  redis.call('SET', level.key, cmsgpack.pack(kept), 'EX', longest + 1)
end

local levels = {}
local limits = {}
local argument = 2
for position, key in ipairs(KEYS) do
  local level = { key = key, windows = load(key), in_use = {} }
  for _ = 1, tonumber(ARGV[argument]) do
    local limit, seconds = tonumber(ARGV[argument + 1]), tonumber(ARGV[argument + 2])
    argument = argument + 2
    level.windows[seconds] = level.windows[seconds] or start_window(level.windows, seconds)
    level.in_use[seconds] = true
    limits[#limits + 1] =
      { position = position - 1, limit = limit, seconds = seconds, buckets = level.windows[seconds] }
  end
  argument = argument + 1
  levels[position] = level
end

local function change_each_window(change)
  for _, level in ipairs(levels) do
    for seconds in pairs(level.in_use) do change(level.windows[seconds], seconds) end
    save(level)
  end
end

local REMAINING, WAIT = 4, 5
local function reading(rate, admitted)
  local spent = total(rate.buckets)
  local wait = wait_until_below(rate.buckets, rate.seconds, math.min(spent, rate.limit))
  return { admitted, rate.position, rate.limit, math.max(rate.limit - spent, 0), wait }
end

if ARGV[1] == 'refund' then
  change_each_window(remove_newest)
  return {}
end

if ARGV[1] == 'read' then
  local readings = {}
  for i, rate in ipairs(limits) do readings[i] = reading(rate, 1) end
  return readings
end

local refusal
for _, rate in ipairs(limits) do
  if total(rate.buckets) >= rate.limit then
    local full = reading(rate, 0)
    if not refusal or full[WAIT] > refusal[WAIT] then refusal = full end
  end
end
if refusal then
  -- Saved all the same, since a window for a new length must outlast the one that it started from.
  change_each_window(function() end)
  return { refusal }
end

change_each_window(function(buckets, seconds) add(buckets, seconds, now, 1) end)
local tightest
for _, rate in ipairs(limits) do
  local left = reading(rate, 1)
  if not tightest or left[REMAINING] < tightest[REMAINING] then tightest = left end
end
return { tightest }
