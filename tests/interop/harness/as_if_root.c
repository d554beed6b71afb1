/* Preloaded into a server that starts only for root. It takes itself for root, and nothing that it does to give up
   root's rights fails, though it never had any. */
static unsigned real, effective;

unsigned getuid(void) { return real; }
unsigned geteuid(void) { return effective; }
int setuid(unsigned user) { real = effective = user; return 0; }
int seteuid(unsigned user) { effective = user; return 0; }
int setgid(unsigned group) { return 0; }
int setegid(unsigned group) { return 0; }
int setgroups(unsigned long count, const unsigned *groups) { return 0; }
int initgroups(const char *user, unsigned group) { return 0; }
int cap_set_proc(void *capabilities) { return 0; }
