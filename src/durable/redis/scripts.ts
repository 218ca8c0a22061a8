// The keys of a namespace, which are part of the stored format. All begin with the prefix in KEYS[1].
//
//   events          stream   every event: e (name), k (key), t (target), b (body)
//   subscriptions   hash     subscription ID → its group and pattern
//   routes          hash     subscription ID → Lua pattern, once it has caught up with `events`
//   backfill        hash     subscription ID → last entry copied, until then
//   audiences       hash     event name → subscription IDs; a cache of `routes`
//   seen:<id>       string   an event ID within the duplicate window
//   q:<ID>          stream   the IDs in `events` that a subscription has not finished with
//   q:<ID>:due      zset     entry ID → when it is to be delivered again
//   q:<ID>:failed   hash     entry ID → attempts that failed or were lost
//   q:<ID>:keys     hash     entry ID → ordering key
//   q:<ID>:k:<key>  list     that key's entry IDs in order; only the first is ever delivered
//   lost            hash     subscription ID → events that were missing when their turn came
//   letters         stream   dead letters: s (subscription ID), b (letter)
//   letter-counts   hash     subscription ID → dead letters
//   records         hash     name → value
import { createHash } from "node:crypto";

/** A Lua script, which Redis runs as one step. */
export interface Script {
  readonly source: string;
  readonly sha: string;
}

function script(body: string): Script {
  const source = `local call, P = redis.call, KEYS[1]\n${body}`;
  return { source, sha: createHash("sha1").update(source).digest("hex") };
}

const NOW = `
local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

/** ARGV: window, then name, key, target, ID and body of each event. Gives 1, or 0 for a duplicate. */
export const APPEND = script(`
local audiences, woken, stored = {}, {}, {}
local function audience(name)
  if audiences[name] then return audiences[name] end
  local ids = {}
  local known = call('HGET', P .. 'audiences', name)
  if known then
    for id in string.gmatch(known, '%S+') do ids[#ids + 1] = id end
  else
    local routes = call('HGETALL', P .. 'routes')
    for i = 1, #routes, 2 do
      if string.find(name, routes[i + 1]) then ids[#ids + 1] = routes[i] end
    end
    call('HSET', P .. 'audiences', name, table.concat(ids, ' '))
    if call('HLEN', P .. 'audiences') > 10000 then call('DEL', P .. 'audiences') end
  end
  audiences[name] = ids
  return ids
end
for i = 2, #ARGV, 5 do
  local name, key, target, id = ARGV[i], ARGV[i + 1], ARGV[i + 2], ARGV[i + 3]
  if id ~= '' and call('EXISTS', P .. 'seen:' .. id) == 1 then
    stored[#stored + 1] = 0
  else
    local entry = call('XADD', P .. 'events', '*', 'e', name, 'k', key, 't', target, 'b', ARGV[i + 4])
    for _, subscription in ipairs(audience(name)) do
      if target == '' or target == subscription then
        call('XADD', P .. 'q:' .. subscription, entry, 'k', '')
        woken[subscription] = true
      end
    end
    if id ~= '' then call('SET', P .. 'seen:' .. id, '', 'PX', ARGV[1]) end
    stored[#stored + 1] = 1
  end
end
for subscription in pairs(woken) do redis.pcall('PUBLISH', P .. 'q:' .. subscription, '') end
return stored`);

/** Uses the commands that an event needs, on a key that it then deletes, to find a missing permission. */
export const PROBE = script(`${NOW}
local key = P .. 'probe'
call('DEL', key)
call('XGROUP', 'CREATE', key, 'replicas', '0', 'MKSTREAM')
local id = call('XADD', key, '*', 'k', '')
call('XREADGROUP', 'GROUP', 'replicas', 'probe', 'STREAMS', key, '>')
call('XPENDING', key, 'replicas')
call('XCLAIM', key, 'replicas', 'probe', 0, id, 'JUSTID')
call('XACK', key, 'replicas', id)
call('XDEL', key, id)
return call('DEL', key)`);

/** ARGV: ID, description, Lua pattern, start. Gives 0 while there is more history to copy. */
export const SUBSCRIBE = script(`
local id, pattern = ARGV[1], ARGV[3]
local queue = P .. 'q:' .. id
if call('HSETNX', P .. 'subscriptions', id, ARGV[2]) == 1 and ARGV[4] == 'start' then
  call('HSET', P .. 'backfill', id, '0-0')
end
local made = redis.pcall('XGROUP', 'CREATE', queue, 'replicas', '0', 'MKSTREAM')
if made.err and not string.find(made.err, 'BUSYGROUP') then return made end
local cursor = call('HGET', P .. 'backfill', id)
if cursor then
  local entries = call('XRANGE', P .. 'events', '(' .. cursor, '+', 'COUNT', 500)
  for _, entry in ipairs(entries) do
    if entry[2][6] == '' and string.find(entry[2][2], pattern) then
      call('XADD', queue, entry[1], 'k', '')
    end
  end
  if #entries == 500 then
    call('HSET', P .. 'backfill', id, entries[500][1])
    return 0
  end
  call('HDEL', P .. 'backfill', id)
end
if call('HSET', P .. 'routes', id, pattern) == 1 then call('DEL', P .. 'audiences') end
return 1`);

/** ARGV: ID. */
export const UNSUBSCRIBE = script(`
local queue = P .. 'q:' .. ARGV[1]
for _, hash in ipairs({ 'subscriptions', 'routes', 'backfill', 'lost' }) do
  call('HDEL', P .. hash, ARGV[1])
end
for _, key in ipairs(call('HVALS', queue .. ':keys')) do call('DEL', queue .. ':k:' .. key) end
call('DEL', P .. 'audiences', queue, queue .. ':due', queue .. ':failed', queue .. ':keys')
return 1`);

/**
 * Takes a feed's outcomes, and gives it more events. ARGV: subscription ID, consumer, claim timeout,
 * events wanted, the IDs of handled first attempts with no key, then pairs of an entry ID and `f`
 * (finished), `x` (extend the claim), `r` (release) or the milliseconds until a retry. Gives the
 * milliseconds until there may be more; the ID, attempt, name, key, target and size of each event,
 * with spaces between; and their bodies in one piece. Few long strings cost far less than many.
 */
export const EXCHANGE = script(`${NOW}
local queue, me, claimTimeout, room = P .. 'q:' .. ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local due, failed, keys = queue .. ':due', queue .. ':failed', queue .. ':keys'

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
  end
  return deleted
end

local done, released = {}, false
for id in string.gmatch(ARGV[5], '%S+') do done[#done + 1] = id end
for i = 6, #ARGV, 2 do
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
if #done > 0 then
  call('XACK', queue, 'replicas', unpack(done))
  call('XDEL', queue, unpack(done))
end
if released then redis.pcall('PUBLISH', queue, '') end

local heads, bodies, count, nearby = {}, {}, 0, {}
local function reply(wait)
  return { wait, table.concat(heads, ' '), table.concat(bodies) }
end
if room == 0 then return reply(0) end
local sizes = {}
local function give(id, attempt, fields)
  local at, body = count * 6, fields[8]
  -- Lua is slow to write a number.
  local size = sizes[#body] or tostring(#body)
  sizes[#body] = size
  heads[at + 1], heads[at + 2], heads[at + 3] = id, attempt, fields[2]
  heads[at + 4], heads[at + 5], heads[at + 6] = fields[4], fields[6], size
  count, room = count + 1, room - 1
  bodies[count] = body
end
local function read(id)
  if nearby[id] then return nearby[id] end
  local entry = call('XRANGE', P .. 'events', id, id)[1]
  if entry then return entry[2] end
  if finish(id) == 1 then call('HINCRBY', P .. 'lost', ARGV[1], 1) end
end
local function giveAgain(id)
  local fields = read(id)
  if not fields then return end
  if #call('XCLAIM', queue, 'replicas', me, 0, id, 'FORCE', 'JUSTID') == 0 then return finish(id) end
  give(id, 1 + (call('HGET', failed, id) or 0), fields)
end

for _, claim in ipairs(call('XPENDING', queue, 'replicas', 'IDLE', claimTimeout, '-', '+', room)) do
  call('HINCRBY', failed, claim[1], 1)
  giveAgain(claim[1])
end
if room > 0 then
  for _, id in ipairs(call('ZRANGEBYSCORE', due, '-inf', now, 'LIMIT', 0, room)) do
    call('ZREM', due, id)
    giveAgain(id)
  end
end
if room == 0 then return reply(0) end
local asked = room
local fresh = call('XREADGROUP', 'GROUP', 'replicas', me, 'COUNT', asked, 'STREAMS', queue, '>')
fresh = fresh and fresh[1][2] or {}
-- Where the subscription has most of the events, one read finds them all. Its first few tell.
if #fresh > 8 and #call('XRANGE', P .. 'events', fresh[1][1], fresh[4][1], 'COUNT', 6) < 6 then
  for _, entry in ipairs(call('XRANGE', P .. 'events', fresh[1][1], fresh[#fresh][1], 'COUNT', #fresh)) do
    nearby[entry[1]] = entry[2]
  end
end
for _, entry in ipairs(fresh) do
  local id = entry[1]
  local fields = read(id)
  if fields and fields[4] ~= '' then
    call('HSET', keys, id, fields[4])
    if call('RPUSH', queue .. ':k:' .. fields[4], id) > 1 then
      call('XACK', queue, 'replicas', id)
      fields = nil
    end
  end
  if fields then give(id, '1', fields) end
end
if #fresh == asked then return reply(0) end
local earliest = call('ZRANGE', due, 0, 0, 'WITHSCORES')[2]
return reply(earliest and math.max(earliest - now, 0) or -1)`);

/** Gives description, lag and dead letters of each subscription. */
export const BACKLOGS = script(`
local all, reply = call('HGETALL', P .. 'subscriptions'), {}
for i = 1, #all, 2 do
  local letters = tonumber(call('HGET', P .. 'letter-counts', all[i]) or 0)
  reply[#reply + 1] = { all[i + 1], call('XLEN', P .. 'q:' .. all[i]), letters }
end
return reply`);

/** ARGV: most events, most milliseconds. Gives description and count for each subscription that lost some. */
export const TRIM = script(`${NOW}
local events = P .. 'events'
local oldest = string.format('%.0f', math.max(now - ARGV[2], 0))
call('XTRIM', events, 'MAXLEN', ARGV[1])
call('XTRIM', events, 'MINID', oldest)
local first = call('XRANGE', events, '-', '+', 'COUNT', 1)[1]
local all, reply = call('HGETALL', P .. 'subscriptions'), {}
for i = 1, #all, 2 do
  local queue = P .. 'q:' .. all[i]
  local count = first and call('XTRIM', queue, 'MINID', first[1]) or call('XTRIM', queue, 'MAXLEN', 0)
  count = count + (call('HGET', P .. 'lost', all[i]) or 0)
  if count > 0 then reply[#reply + 1] = { all[i + 1], count } end
  -- Each start of a node adds a consumer. One that holds nothing comes back when it next reads.
  local consumers = redis.pcall('XINFO', 'CONSUMERS', queue, 'replicas')
  for _, consumer in ipairs(consumers) do
    if consumer[4] == 0 then call('XGROUP', 'DELCONSUMER', queue, 'replicas', consumer[2]) end
  end
end
call('DEL', P .. 'lost')
return reply`);

/** ARGV: subscription ID, letter, most letters. Gives 0 if there are too many. */
export const ADD_LETTER = script(`
if call('XLEN', P .. 'letters') >= tonumber(ARGV[3]) then return 0 end
call('XADD', P .. 'letters', '*', 's', ARGV[1], 'b', ARGV[2])
call('HINCRBY', P .. 'letter-counts', ARGV[1], 1)
return 1`);

/** ARGV: letter ID. Gives 0 if there is none. */
export const REMOVE_LETTER = script(`
local letter = call('XRANGE', P .. 'letters', ARGV[1], ARGV[1])[1]
if not letter then return 0 end
call('XDEL', P .. 'letters', ARGV[1])
if call('HINCRBY', P .. 'letter-counts', letter[2][2], -1) <= 0 then
  call('HDEL', P .. 'letter-counts', letter[2][2])
end
return 1`);

/** ARGV: name, the value expected or nothing, the new value. Gives 0 if it has changed. */
export const SWAP = script(`
if (call('HGET', P .. 'records', ARGV[1]) or '') ~= ARGV[2] then return 0 end
call('HSET', P .. 'records', ARGV[1], ARGV[3])
return 1`);

/** An event pattern as a Lua pattern that matches the same names, in UTF-8. */
export function luaPattern(pattern: string): Buffer {
  const bytes = Buffer.from(pattern).toString("latin1");
  const translated = bytes.replace(/\*+|[?^$()%.[\]+-]/g, (piece) => {
    if (piece === "?") return "[^\x80-\xbf][\x80-\xbf]*";
    if (piece === "*") return "[^.]*";
    return piece.startsWith("*") ? ".*" : `%${piece}`;
  });
  return Buffer.from(`^${translated}$`, "latin1");
}
