/* REXX: an AC_SCRIPT. SEND and then RECEIVE. */
"PWD"
if lastrc = 603 then exit 0
parse var reply.1 '"' home '"'
sent = send()
if sendpath <> "" & recvpath <> "" & left(recvpath, 1) <> "/" then do
  "CD" home
  if hcrc <> 0 then exit 8
end
exit max(sent, receive())
