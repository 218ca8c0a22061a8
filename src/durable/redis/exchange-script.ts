// The script that a feed runs, in four parts. `scripts.ts` lists the keys.
import { NOW, script, WAKING } from "./scripts";

/** `rank` pads an entry ID, so that `ahead` sorts each key's events by age. */
const NAMES = `
local queue, me, claimTimeout, room = P .. 'q:' .. ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local due, failed, keys = queue .. ':due', queue .. ':failed', queue .. ':keys'
local function rank(id)
  local time, count = string.match(id, '(%d+)-(%d+)')
  return string.rep('0', 20 - #time) .. time .. string.rep('0', 20 - #count) .. count
end`;

const SETTLE = `
local function finish(id)
  call('XACK', queue, 'replicas', id)
  local deleted = call('XDEL', queue, id)
  call('HDEL', failed, id)
  call('ZREM', due, id)
  local key = call('HGET', keys, id)
  if key then
    local line = queue .. ':k:' .. key
    call('HDEL', keys, id)
    call('LREM', line, 1, id)
    local following = call('LINDEX', line, 0)
    if following then call('ZADD', due, 0, following) end
    call('ZREM', queue .. ':ahead', key .. rank(id) .. id)
    local waiters = call('HGET', queue .. ':waiters', id)
    if waiters then
      call('HDEL', queue .. ':waiters', id)
      wake(waiters)
    end
  end
  return deleted
end

local released = false
for i = 7 + ARGV[6], #ARGV, 2 do
  local id, outcome = ARGV[i], ARGV[i + 1]
  if outcome == 'f' then finish(id)
  elseif #call('XPENDING', queue, 'replicas', id, id, 1, me) == 1 then
    if outcome == 'x' then
      -- Claiming an entry that was trimmed would make Redis forget it, and its key would wait for ever.
      if #call('XRANGE', queue, id, id) == 1 then call('XCLAIM', queue, 'replicas', me, 0, id, 'JUSTID') end
    else
      call('ZADD', due, outcome == 'r' and 0 or now + outcome, id)
      call('XACK', queue, 'replicas', id)
      if outcome == 'r' then released = true else call('HINCRBY', failed, id, 1) end
    end
  end
end
if released then redis.pcall('PUBLISH', queue, '') end

local handled = tonumber(ARGV[6])
if handled > 0 then
  local last, trimmed = ARGV[6 + handled], 0
  local acknowledged = call('XACK', queue, 'replicas', unpack(ARGV, 7, 6 + handled))
  -- If nothing older runs or waits, one trim does what would take a deletion for each.
  if acknowledged == handled and call('EXISTS', due, keys) == 0
    and #call('XPENDING', queue, 'replicas', '-', last, 1) == 0 then
    trimmed = call('XTRIM', queue, 'MINID', last)
  end
  call('XDEL', queue, unpack(ARGV, trimmed == handled - 1 and 6 + handled or 7, 6 + handled))
end`;

/** `mustWait` puts an event aside if a sibling has not finished with an older one of its key. */
const ORDER = `
local indexable = 1000
local function index(other, id)
  local cursor = call('GET', other .. ':indexed') or '0-0'
  if rank(cursor) >= rank(id) then return true end
  if indexable == 0 then return false end
  local entries = call('XRANGE', other, '(' .. cursor, id, 'COUNT', indexable)
  for _, entry in ipairs(entries) do
    local event = call('XRANGE', P .. 'events', entry[1], entry[1])[1]
    local key = event and event[2][4] or ''
    if key ~= '' then call('ZADD', other .. ':ahead', 0, key .. rank(entry[1]) .. entry[1]) end
  end
  indexable = indexable - #entries
  call('SET', other .. ':indexed', indexable > 0 and id or entries[#entries][1])
  return indexable > 0
end
local function mustWait(id, key)
  for sibling in string.gmatch(ARGV[5], '%S+') do
    local other = P .. 'q:' .. sibling
    if not index(other, id) then return call('ZADD', due, 0, id) end
    local older = call('ZREVRANGEBYLEX', other .. ':ahead', '(' .. key .. rank(id), '[' .. key, 'LIMIT', 0, 1)[1]
    if older then
      local awaited = string.sub(older, #key + 41)
      local others = call('HGET', other .. ':waiters', awaited) or ''
      return call('HSET', other .. ':waiters', awaited, others .. ' ' .. ARGV[1] .. ' ' .. id)
    end
  end
  return false
end`;

const FETCH = `
local heads, reply, count = {}, { 0, '' }, 0
local function answer(wait)
  reply[1], reply[2] = wait, table.concat(heads, ' ')
  return reply
end
if room == 0 then return answer(0) end
local usual
local function give(id, attempt, fields)
  count = count + 1
  reply[count + 2] = fields[8]
  local isUsual = attempt == 1 and fields[4] == '' and fields[6] == ''
  if isUsual and fields[2] == usual then heads[count] = id
  else heads[count] = table.concat({ id, attempt, fields[2], fields[4], fields[6] }, '\\n') end
  usual = isUsual and fields[2]
end
local function read(id)
  local entry = call('XRANGE', P .. 'events', id, id)[1]
  if entry then return entry[2] end
  if finish(id) == 0 then return end
  call('HINCRBY', P .. 'lost', ARGV[1], 1)
  resetOrder(queue)
end
local function giveAgain(id, isNext)
  local fields = read(id)
  if not fields or (isNext and fields[4] ~= '' and mustWait(id, fields[4])) then return end
  if #call('XCLAIM', queue, 'replicas', me, 0, id, 'FORCE', 'JUSTID') == 0 then return finish(id) end
  give(id, 1 + (call('HGET', failed, id) or 0), fields)
end

for _, claim in ipairs(call('XPENDING', queue, 'replicas', 'IDLE', claimTimeout, '-', '+', room)) do
  call('HINCRBY', failed, claim[1], 1)
  giveAgain(claim[1], false)
end
if count < room then
  for _, id in ipairs(call('ZRANGEBYSCORE', due, '-inf', now, 'LIMIT', 0, room - count)) do
    call('ZREM', due, id)
    giveAgain(id, true)
  end
end
local asked = room - count
if asked == 0 then return answer(0) end
local fresh = call('XREADGROUP', 'GROUP', 'replicas', me, 'COUNT', asked, 'STREAMS', queue, '>')
fresh = fresh and fresh[1][2] or {}
-- Where the subscription has most of the events, one read finds them all. Its first few tell.
local nearby, at = {}, 1
if #fresh > 8 and #call('XRANGE', P .. 'events', fresh[1][1], fresh[3][1], 'COUNT', 5) < 5 then
  nearby = call('XRANGE', P .. 'events', fresh[1][1], fresh[#fresh][1], 'COUNT', #fresh)
end
for i = 1, #fresh do
  local id = fresh[i][1]
  while nearby[at] and nearby[at][1] ~= id do at = at + 1 end
  local fields = nearby[at] and nearby[at][2] or read(id)
  if fields and fields[4] ~= '' then
    call('HSET', keys, id, fields[4])
    if call('RPUSH', queue .. ':k:' .. fields[4], id) > 1 or mustWait(id, fields[4]) then
      call('XACK', queue, 'replicas', id)
      fields = nil
    end
  end
  if fields then give(id, 1, fields) end
end
if #fresh == asked then return answer(0) end
local earliest = call('ZRANGE', due, 0, 0, 'WITHSCORES')[2]
return answer(earliest and math.max(earliest - now, 0) or -1)`;

/**
 * Takes a feed's outcomes, and gives it more events.
 *
 * ARGV: subscription ID, consumer, claim timeout, events wanted, the siblings' IDs with spaces
 * between; the number of handled first attempts with no key, and their IDs; then pairs of an entry
 * ID and `f` (finished), `x` (extend the claim), `r` (release) or the milliseconds until a retry.
 *
 * It gives the milliseconds until there may be more, the events' heads with spaces between, and then
 * each body. A head has the lines ID, attempt, name, key and target, or only the ID if the rest is as
 * in the head before.
 */
export const EXCHANGE = script(NOW + WAKING + NAMES + SETTLE + ORDER + FETCH);
