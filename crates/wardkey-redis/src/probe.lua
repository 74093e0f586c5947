-- Tries each command that the limits need, and names the one that Redis refuses.
--
-- `XX` writes only to a key that exists, and KEYS[1] never does.

for _, command in ipairs({ { 'TIME' }, { 'GET', KEYS[1] }, { 'SET', KEYS[1], '', 'XX', 'EX', 1 } }) do
  local reply = redis.pcall(unpack(command))
  if type(reply) == 'table' and reply.err then
    return redis.error_reply('ERR a script cannot run ' .. command[1] .. ': ' .. reply.err)
  end
end
