/* REXX: a LOGON_SCRIPT. Connects and logs on; with &NEWPASS, changes the password.
   Exits with 4 if the server could not be reached, and 8 if it refused us. */
"OPEN" ipaddr","portno
if hcrc <> 0 then exit failed(4, "cannot connect to" ipaddr)
"USER" userid
if lastrc = 331 then do
  if newpass == "" then "PASS" password
  else "PASS" password"/"newpass"/"newpass
end
if hcrc >= 8 then exit failed(4, "the logon as" userid "broke off")
if hcrc <> 0 | lastrc >= 300 then exit failed(8, "the logon as" userid "was refused")
exit 0

failed:
  last = reply.0
  "USERLOG" arg(2)":" reply.last
  return arg(1)
