-- Charges one request to every limit of a key, or to none.
--
-- ARGV is pairs of limit and window seconds. The reply is whether it was admitted, then the
-- tightest limit, what remains of it, and the microseconds until more does.
--
-- A window is the one that a node keeps in memory: twenty buckets, whose requests leave together
-- when the last of them does. It is stored as {seconds, {{time of last, count}, ...}}, oldest first.

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]

local function total(groups)
  local sum = 0
  for _, group in ipairs(groups) do sum = sum + group[2] end
  return sum
end

local function add(groups, seconds, at, count)
  local width, last = seconds * 50000, groups[#groups]
  -- `>=` also covers a clock that has stepped back.
  if last and math.floor(last[1] / width) >= math.floor(at / width) then
    last[1], last[2] = math.max(last[1], at), last[2] + count
  else
    groups[#groups + 1] = { at, count }
  end
end

-- The requests of `groups` that a window of this length still counts.
local function within(groups, seconds)
  local kept = {}
  for _, group in ipairs(groups) do
    if group[1] + seconds * 1000000 > now then add(kept, seconds, group[1], group[2]) end
  end
  return kept
end

local function wait_until_below(groups, seconds, threshold)
  local counted, at = total(groups), now
  for _, group in ipairs(groups) do
    if counted < threshold then break end
    counted, at = counted - group[2], group[1] + seconds * 1000000
  end
  return at - now
end

local stored, windows = redis.call('GET', KEYS[1]), {}
for _, window in ipairs(stored and cmsgpack.unpack(stored) or {}) do
  windows[window[1]] = within(window[2], window[1])
end

local limits, in_use, refusal = {}, {}, nil
for i = 1, #ARGV, 2 do
  local limit, seconds = tonumber(ARGV[i]), tonumber(ARGV[i + 1])
  if not windows[seconds] then
    -- A new length starts from what is spent, so editing a limit does not refill it.
    local fullest = {}
    for _, groups in pairs(windows) do
      local seen = within(groups, seconds)
      if total(seen) > total(fullest) then fullest = seen end
    end
    windows[seconds] = fullest
  end
  limits[#limits + 1], in_use[seconds] = { limit, seconds }, true
  local wait = wait_until_below(windows[seconds], seconds, limit)
  if wait > 0 and (not refusal or wait > refusal[4]) then refusal = { 0, limit, 0, wait } end
end

-- Windows of limits that were edited away are kept until they drain, up to eight of them.
local kept, retired, longest = {}, 0, 1
for seconds, groups in pairs(windows) do
  if in_use[seconds] and not refusal then add(groups, seconds, now, 1) end
  if not in_use[seconds] and #groups > 0 then retired = retired + 1 end
  if in_use[seconds] or (#groups > 0 and retired <= 8) then
    kept[#kept + 1], longest = { seconds, groups }, math.max(longest, seconds)
  end
end
redis.call('SET', KEYS[1], cmsgpack.pack(kept), 'EX', longest + 1)
if refusal then return refusal end

local tightest
for _, pair in ipairs(limits) do
  local limit, seconds = pair[1], pair[2]
  local spent = total(windows[seconds])
  if not tightest or limit - spent < tightest[3] then
    tightest = { 1, limit, limit - spent, wait_until_below(windows[seconds], seconds, spent) }
  end
end
return tightest
