/* REXX: a LOGON_SCRIPT. As LOGON, but makes no connection when nothing is waiting to be sent. */
do i = 1 to words(send_mailboxes)
  "LOCSITE DIR_FILTER=DINT!R"
  "LOCDIR /"word(send_mailboxes, i)"/"
  if hcrc = 0 then exit logon()
end
"USERLOG Nothing to send, so no call is made."
exit 0
