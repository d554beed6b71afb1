/* REXX: an AC_SCRIPT. Collects each file in &RECVPATH once, in binary unless &DATATYPE is given. */
if recvpath == "" then do
  "USERLOG The remote has no &RECVPATH, so nothing is collected."
  exit 0
end
outcome = enter(recvpath)
if outcome <> "OK" then exit outcome
if \datatype_given then "BINARY"
"LOCSITE COLLECT_ONCE=YES"
"MGET *"
last = reply.0
if hcrc = 0 | reply.last = "600 No files listed from server." then exit 0
if abbrev(reply.last, "650 Left for the next run") then exit 0
exit 8
