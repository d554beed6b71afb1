# restantectl takes the arguments of restante.
. /usr/share/bash-completion/completions/restante
complete -F _restante -o bashdefault -o default restantectl
