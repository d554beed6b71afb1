/* Routines, and the variables that they share. */
say factorial(12) factorial(15)
call count 1, , 3; say result
call nothing; say symbol('RESULT')
a. = 'none'; a.1 = 'one'; key = 'x y'; a.key = 'spaced'; i = 1; j = 2; grid.i.j = 'cell'
say a.1 a.2 a.key grid.1.2 grid.2.1 a.
drop a.1; say a.1 a.3
names = 'b c.'; b = 'old'; hidden = 'kept'
call share; say b c.1 c.9 hidden a.1 a.2
drop (names); say b c.1 symbol('names')
say value('b', 'new') b value('a.j') symbol('a.j') symbol('3') symbol('a b')
call precise; say digits() 1/3
say length('abc') 'LENGTH'('abc')
batch# = 7; @a = 1; $b = 2; !c = 3; ?d = 4; _e = 5; say batch# @a $b !c ?d _e
push 'b'; push 'a'; queue 'c d'
say queued(); pull first; parse pull second; parse pull third fourth; say first second third fourth queued()
upper second third; say second third
exit

factorial: procedure
  if arg(1) <= 1 then return 1
  return arg(1) * factorial(arg(1) - 1)
count:
  parse arg one, two, three
  return arg() arg(2, 'o') arg(3, 'e') '['one']['two']['three']' sigl
nothing: return
share: procedure expose (names) i a.i
  b = 'new'; c. = 'all'; c.1 = 'first'; hidden = 'lost'; a.1 = 'shared'; a.2 = 'private'
  call deeper
  return
deeper: procedure expose c.
  c.9 = 'ninth'
  return
precise: numeric digits 20; say 1/3; return
length: return 'own'
