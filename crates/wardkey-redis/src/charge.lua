-- Charges requests to their rate limits, takes them back, or only reads. A request is charged to
-- every limit of every level, or to none. The requests of one call are decided in their order.
--
-- ARGV[1] is 'charge', 'refund' or 'read'. ARGV[2] is a JSON list of numbers. For each request it has
-- the number of levels, and for each level the number of limits and as many pairs of limit and
-- window seconds. KEYS has the counter of each of those levels.
--
-- The reply is a string of readings: whether the request was admitted, the level's position from 0,
-- the limit, what remains of it, and the microseconds until more does. A charge has one reading, of
-- the limit that refuses for longest or else of the tightest. A read has one for each limit.
--
-- A window is the one that a node keeps in memory: twenty buckets, whose requests leave together
-- when the last of them does. A counter is stored in MessagePack, as a list of windows. Each is
-- {seconds, {{time of last, count}, ...}, total}, with its oldest bucket first.
--
-- Making tables of the buckets would take most of this script's time. So it writes every number at
-- full width, and finds a bucket in the stored text by its offset. Nodes of 0.1.0 can read that. They
-- write short forms and no total, which are converted.

local MICROS_PER_SECOND = 1000000
local BUCKETS_PER_WINDOW = 20
local MAX_RETIRED_WINDOWS = 8
-- MessagePack's markers, which the formats for reading skip with `x`.
local ARRAY_OF_2, ARRAY_OF_3, ARRAY_16, ARRAY_32 = 0x92, 0x93, 0xdc, 0xdd
local FLOAT_64, UINT_32 = 0xcb, 0xce
local BUCKET_FORMAT, BUCKET_SIZE = '>xxdxI4', 15

local pack, unpack_at, sub = struct.pack, struct.unpack, string.sub
local floor, min, max = math.floor, math.min, math.max

local clock_seconds, clock_micros = unpack(redis.call('TIME'))
local now = clock_seconds * MICROS_PER_SECOND + clock_micros

local function new_window(seconds, buckets, total)
  return { seconds = seconds, buckets = buckets, total = total, used_by = false }
end

local function leaves_at(window, last_at)
  return last_at + window.seconds * MICROS_PER_SECOND
end

local function push_bucket(window, at, count)
  window.buckets = window.buckets .. pack('>BBdBI4', ARRAY_OF_2, FLOAT_64, at, UINT_32, count)
  window.total = window.total + count
end

-- Returns the time and the count of the bucket that it has taken out.
local function pop_bucket(window)
  local others = #window.buckets - BUCKET_SIZE
  local last_at, count = unpack_at(BUCKET_FORMAT, window.buckets, others + 1)
  window.buckets = sub(window.buckets, 1, others)
  window.total = window.total - count
  return last_at, count
end

local function add(window, at, count)
  if window.total > 0 then
    local width = window.seconds * MICROS_PER_SECOND / BUCKETS_PER_WINDOW
    local newest_at = unpack_at(BUCKET_FORMAT, window.buckets, #window.buckets - BUCKET_SIZE + 1)
    -- `>=` also covers a clock that has stepped back.
    if floor(newest_at / width) >= floor(at / width) then
      local _, counted = pop_bucket(window)
      at, count = max(newest_at, at), counted + count
    end
  end
  push_bucket(window, at, count)
end

local function remove_newest(window)
  if window.total == 0 then return end
  local last_at, count = pop_bucket(window)
  if count > 1 then push_bucket(window, last_at, count - 1) end
end

local function expire(window)
  while window.total > 0 do
    local last_at, count = unpack_at(BUCKET_FORMAT, window.buckets)
    if leaves_at(window, last_at) > now then return end
    window.buckets = sub(window.buckets, BUCKET_SIZE + 1)
    window.total = window.total - count
  end
end

local function wait_until_below(window, threshold)
  local counted, at = window.total, now
  for offset = 1, #window.buckets, BUCKET_SIZE do
    if counted < threshold then break end
    local last_at, count = unpack_at(BUCKET_FORMAT, window.buckets, offset)
    counted, at = counted - count, leaves_at(window, last_at)
  end
  return at - now
end

local function read_short_form(stored)
  local windows = {}
  for i, fields in ipairs(cmsgpack.unpack(stored)) do
    windows[i] = new_window(fields[1], '', 0)
    for _, bucket in ipairs(fields[2]) do add(windows[i], bucket[1], bucket[2]) end
    expire(windows[i])
  end
  return windows
end

local function read_windows(stored)
  if not stored then return {} end
  local marker, offset = string.byte(stored), 6
  if marker ~= ARRAY_32 then return read_short_form(stored) end
  local windows = {}
  while offset < #stored do
    local seconds, buckets, first = unpack_at('>xxI4xI2', stored, offset)
    local after = first + buckets * BUCKET_SIZE
    local total
    total, offset = unpack_at('>xI4', stored, after)
    local window = new_window(seconds, sub(stored, first, after - 1), total)
    expire(window)
    windows[#windows + 1] = window
  end
  return windows
end

-- Windows of limits that were edited away are retired: kept until they drain.
local function save(key, windows)
  local text, kept, retired, longest = '', 0, 0, 1
  for i = 1, #windows do
    local window = windows[i]
    if not window.used_by and window.total > 0 then retired = retired + 1 end
    if window.used_by or (window.total > 0 and retired <= MAX_RETIRED_WINDOWS) then
      local count = #window.buckets / BUCKET_SIZE
      text = text .. pack('>BBI4BI2', ARRAY_OF_3, UINT_32, window.seconds, ARRAY_16, count)
        .. window.buckets .. pack('>BI4', UINT_32, window.total)
      kept = kept + 1
      longest = max(longest, window.seconds)
    end
  end
  redis.call('SET', key, pack('>BI4', ARRAY_32, kept) .. text, 'EX', string.format('%d', longest + 1))
end

-- A new length starts from what is spent, so editing a limit does not refill it.
local function start_window(windows, seconds)
  local fullest = new_window(seconds, '', 0)
  for _, other in ipairs(windows) do
    local seen = new_window(seconds, '', 0)
    for offset = 1, #other.buckets, BUCKET_SIZE do
      local last_at, count = unpack_at(BUCKET_FORMAT, other.buckets, offset)
      if leaves_at(seen, last_at) > now then add(seen, last_at, count) end
    end
    if seen.total > fullest.total then fullest = seen end
  end
  return fullest
end

-- The windows of each counter that this call has read.
local counters = {}

local function find_window(key, seconds)
  local windows = counters[key]
  if not windows then
    windows = read_windows(redis.call('GET', key))
    counters[key] = windows
  end
  for i = 1, #windows do
    if windows[i].seconds == seconds then return windows[i] end
  end
  windows[#windows + 1] = start_window(windows, seconds)
  return windows[#windows]
end

local numbers = cjson.decode(ARGV[2])
local next_number, next_key = 1, 1

-- The limits of the next request. Two of them can share a window, which then counts for the first.
local function next_request()
  local rates = {}
  local levels = numbers[next_number]
  next_number = next_number + 1
  for position = 0, levels - 1 do
    for _ = 1, numbers[next_number] do
      local window = find_window(KEYS[next_key], numbers[next_number + 2])
      rates[#rates + 1] = {
        position = position,
        limit = numbers[next_number + 1],
        window = window,
        counts = window.used_by ~= rates,
      }
      window.used_by = rates
      next_number = next_number + 2
    end
    next_number, next_key = next_number + 1, next_key + 1
  end
  return rates
end

local readings = {}

local function wait_for(rate)
  return wait_until_below(rate.window, min(rate.window.total, rate.limit))
end

local function report(rate, admitted)
  local remaining = max(rate.limit - rate.window.total, 0)
  readings[#readings + 1] =
    pack('>BI4I4I4d', admitted, rate.position, rate.limit, remaining, wait_for(rate))
end

local actions = {}

function actions.read(rates)
  for _, rate in ipairs(rates) do report(rate, 1) end
end

function actions.refund(rates)
  for _, rate in ipairs(rates) do
    if rate.counts then remove_newest(rate.window) end
  end
end

function actions.charge(rates)
  local refusing, tightest
  for i = 1, #rates do
    local rate = rates[i]
    local room = rate.limit - rate.window.total
    if room <= 0 and (not refusing or wait_for(rate) > wait_for(refusing)) then refusing = rate end
    if not tightest or room < tightest.limit - tightest.window.total then tightest = rate end
  end
  if refusing then return report(refusing, 0) end
  for i = 1, #rates do
    if rates[i].counts then add(rates[i].window, now, 1) end
  end
  if tightest then report(tightest, 1) end
end

local act = actions[ARGV[1]]
while next_number <= #numbers do act(next_request()) end
if act ~= actions.read then
  -- Also after a refusal, since a window for a new length must outlast the one that it started from.
  for key, windows in pairs(counters) do save(key, windows) end
end
return table.concat(readings)
