/* Loops, branches and jumps. /* Comments nest. */ */
do i = 1 to 10 by 3; say i; end; say 'after' i
do i = 3 to 1 by -0.5 for 4; say i; end i; say 'after' i
do i = 01.0 for 2; say i; end
do i = 5 to 1; say 'never'; end; say i
do i = 1 to 6; i = i + 1; say i; end
do i = shown(1) by shown(2) for shown(3) to shown(4); end
do 0; say 'never'; end
n = 0
do until n >= 3; n = n + 1; if n = 2 then iterate; say 'until' n; end
do 5 while n < 5; n = n + 1; end; say n
do forever; n = n - 1; if n = 0 then leave; end; say n
do i = 1 to 3
  do j = 1 to 3
    if j = 2 then iterate i
    if i = 3 then leave i
    say i j
  end j
end i
do i = 1 to 4
  select
    when i = 1 then say 'one'
    when i = 2
      then do; say 'two'; end
    when i = 3 then if 0 then nop; else say 'three'
    otherwise say 'many'; say 'more'
  end
  if i > 1 then if i > 2 then say 'a'; else say 'b'
  else say 'c'
end
interpret 'do k = 1 to 2; say "k is" k; end'
say 'joined',
    'over' ||, /* a comment */
    'lines'
say 'a'/* */'b' 'c'   'd'"e" 'It''s' '41 42'x '0100 0011'b 1e+3 .5 12abc
target = 'THERE'
do 3; signal value target; end
say 'never'
there: say 'from line' sigl
exit

shown: say 'evaluated' arg(1); return arg(1)
