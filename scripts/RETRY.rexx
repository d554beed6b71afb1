/* REXX: a LOGON_SCRIPT. As LOGON, but tries again while the server cannot be reached.
   A refused password is not tried again, since that could lock the account. */
attempts = 3
pause = 60

call syscalls "ON"
do attempt = 1 to attempts
  outcome = logon()
  if outcome <> 4 | attempt = attempts then leave
  "!TIMER OFF"
  if hcrc <> 0 then leave
  address syscall "sleep" pause
end
exit outcome
