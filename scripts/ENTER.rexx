/* REXX: a routine. Changes to a directory of the server, if one is given, and sets the ODF's
   type, mode and structure. Returns OK; or 0 if the logon script made no call; or 8. */
parse arg directory
"NOOP"
if lastrc = 603 then return 0
if directory <> "" then call must "CD" directory
if datatype_given then call must "TYPE" datatype
if datamode <> "S" then call must "MODE" datamode
if datastru <> "F" then call must "STRU" datastru
return "OK"

must:
  parse arg command
  command
  if hcrc = 0 then return
  last = reply.0
  "USERLOG" command "failed:" reply.last
  exit 8
