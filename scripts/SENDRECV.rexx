/* REXX: an AC_SCRIPT. SEND and then RECEIVE. */
"PWD"
parse var reply.1 '"' home '"'
sent = send()
if sendpath <> "" & left(recvpath, 1) <> "/" & home <> "" then do
  "CD" home
  if hcrc <> 0 then exit 8
end
exit max(sent, receive())
