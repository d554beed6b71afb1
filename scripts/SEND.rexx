/* REXX: an AC_SCRIPT. Sends each waiting batch to &SENDPATH as a file of its own, BID.#nnnnnnn.
   Called as a routine, it takes the mailboxes to send, with blanks between them. */
parse arg mailboxes
if arg() = 0 then mailboxes = send_mailboxes

outcome = enter(sendpath)
if outcome <> "OK" then exit outcome
"LOCSITE BCHSEP=OPT4"
outcome = 0
do i = 1 to words(mailboxes) until hcrc > 4
  "PUT /"word(mailboxes, i)"/"send_batches
  last = reply.0
  if hcrc <> 0 & reply.last <> "650 No batches found." then outcome = 8
end
exit outcome
