/* Traps, and what they leave in RC, SIGL and CONDITION. */
say '['condition()']'
signal on novalue
say value('unset')
say unset.1
novalue: say condition('C') condition('D') condition('I') condition('S') sigl
signal on syntax name first
say 1 + 'a'
first: say rc sigl condition('C')
signal on syntax name second
call inner
say 'back, with' result
signal on syntax name third
signal nowhere
third: say rc sigl
signal on syntax name fourth
select; when 0 then nop; end
fourth: say rc
signal on syntax name fifth
if 2 then nop
fifth: say rc sigl
signal on syntax name sixth
leave
sixth: say rc sigl sourceline() sourceline(2)
exit

inner: say 1 / 0
second: return rc sigl
