/* REXX: an AC_SCRIPT. Sends the mailboxes of &BEGINLIST, &IDLIST and &ENDLIST, in that order, and no others. */
exit send(space(beginlist translate(idlist, " ", ",") endlist))
