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
//   q:<ID>:ahead    zset     ordering key and entry ID of its events, as far as siblings have asked
//   q:<ID>:indexed  string   the entry ID up to which `ahead` is whole. The two are a cache
//   q:<ID>:waiters  hash     entry ID → subscription ID and entry ID of each event that waits for it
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

/** In `body`, `call` runs a command and `P` is the prefix of the keys. */
export function script(body: string): Script {
  const source = `local call, P = redis.call, KEYS[1]\n${body}`;
  return { source, sha: createHash("sha1").update(source).digest("hex") };
}

/** Lua that sets `now` to the server's time in milliseconds. */
export const NOW = `
local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

/**
 * Lua that defines `wake`, which makes the events in a value of `waiters` due, and `resetOrder`, for
 * a queue that has lost events which siblings may wait for.
 */
export const WAKING = `
local function wake(waiters)
  for subscription, id in string.gmatch(waiters, '(%S+) (%S+)') do
    if call('EXISTS', P .. 'q:' .. subscription) == 1 then
      call('ZADD', P .. 'q:' .. subscription .. ':due', 0, id)
      redis.pcall('PUBLISH', P .. 'q:' .. subscription, '')
    end
  end
end
local function resetOrder(queue)
  for _, waiters in ipairs(call('HVALS', queue .. ':waiters')) do wake(waiters) end
  call('DEL', queue .. ':ahead', queue .. ':indexed', queue .. ':waiters')
end`;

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
call('XTRIM', key, 'MAXLEN', 0)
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
  call('DEL', queue .. ':indexed')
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
export const UNSUBSCRIBE = script(`${WAKING}
local queue = P .. 'q:' .. ARGV[1]
resetOrder(queue)
for _, hash in ipairs({ 'subscriptions', 'routes', 'backfill', 'lost' }) do
  call('HDEL', P .. hash, ARGV[1])
end
for _, key in ipairs(call('HVALS', queue .. ':keys')) do call('DEL', queue .. ':k:' .. key) end
call('DEL', P .. 'audiences', queue, queue .. ':due', queue .. ':failed', queue .. ':keys')
return 1`);

/** Gives description, lag and dead letters of each subscription. */
export const BACKLOGS = script(`
local all, reply = call('HGETALL', P .. 'subscriptions'), {}
for i = 1, #all, 2 do
  local letters = tonumber(call('HGET', P .. 'letter-counts', all[i]) or 0)
  reply[#reply + 1] = { all[i + 1], call('XLEN', P .. 'q:' .. all[i]), letters }
end
return reply`);

/** ARGV: most events, most milliseconds. Gives description and count for each subscription that lost some. */
export const TRIM = script(`${NOW}${WAKING}
local events = P .. 'events'
local oldest = string.format('%.0f', math.max(now - ARGV[2], 0))
call('XTRIM', events, 'MAXLEN', ARGV[1])
call('XTRIM', events, 'MINID', oldest)
local first = call('XRANGE', events, '-', '+', 'COUNT', 1)[1]
local all, reply = call('HGETALL', P .. 'subscriptions'), {}
for i = 1, #all, 2 do
  local queue = P .. 'q:' .. all[i]
  local count = first and call('XTRIM', queue, 'MINID', first[1]) or call('XTRIM', queue, 'MAXLEN', 0)
  if count > 0 then resetOrder(queue) end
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
