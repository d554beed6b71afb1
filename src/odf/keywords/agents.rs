//! The keywords of *OPTIONS for application agents and user exits.

use crate::odf::{
    declaration::{
        Effect::{Guard, Program},
        key, keywords,
    },
    syntax::Number,
    values::*,
};

keywords! {
    RULES: bool = key(&YES_NO, "Run application agents").or("NO");
    RULESCON: String = key(&SITE_FILE, "The rules for console messages").needs(&RULES);
    RULESEOB: String = key(&SITE_FILE, "The rules for each collected batch").needs(&RULES);
    RULESLOG: String = key(&SITE_FILE, "The rules for log records").needs(&RULES);
    RULESSCH: String = key(&SITE_FILE, "The rules that run by the clock").needs(&RULES);
    RULES_RECURSION_MAX: u32 = key(&Number(0, 2_147_483_647), "How deeply rules may set one another off").or("5");
    RULES_PROGRAM_TIME: u64 = key(&Number(1, 86_400), "Seconds after which a rule's program or an exit is killed")
        .or("300");
    RULES_ROUTE_PROGRAM: String = key(&SITE_FILE, "The program to which ROUTE hands a batch").effect(Program);
    MAXRP: usize = key(&Number(1, 99), "The most rules running at once").or("2");

    X_SECURE: String = key(&SITE_FILE, "The program that must agree to each logon and request").effect(Guard);
    XSECUR1: String = key(&SITE_FILE, "Another such program, which is asked first").effect(Guard);
    XSECUR2: String = key(&SITE_FILE, "The program that is told of each refused logon and request").effect(Guard);
    XENDOFB: String = key(&SITE_FILE, "The program to run for each collected batch").effect(Program);
    XINIT: String = key(&SITE_FILE, "The program to run at the start").effect(Program);
    XLOG: String = key(&SITE_FILE, "The program to run for each log record of a session or a list").effect(Program);
    XTERM: String = key(&SITE_FILE, "The program to run at the end of a shutdown").effect(Program);
}
