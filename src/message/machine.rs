//! The messages about the machine that the server runs on: its clock, and whatever reads the server's output.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST240W clock_set_ahead(from, to) "THE CLOCK HAS JUMPED AHEAD FROM {from} TO {to}; WHAT WAS DUE IN BETWEEN RUNS ONCE"
        "The system's time was set, or the machine was paused. See [when the clock is set](operating.md#when-the-clock-is-set).";
    RST241W clock_set_back(from, to) "THE CLOCK WAS SET BACK FROM {from} TO {to}; TIMES THAT HAVE RUN DO NOT RUN AGAIN"
        "The step was of three hours or less.";
    RST242W clock_corrected(from, to) "THE CLOCK WAS SET BACK FROM {from} TO {to}; THE SCHEDULE GOES ON FROM THE NEW TIME"
        "The step was of more than three hours, or undid a step ahead. A time that ran by the wrong clock runs again.";
    RST243W clock_behind_peers(now, latest) "THE CLOCK SHOWS {now}, BUT ANOTHER NODE HAS FOLLOWED THE SCHEDULE UP TO {latest}"
        "Said at the start. Bring the nodes' clocks in step.";
    RST244W output_dropped(count) "{count} LINES WERE LEFT OUT HERE, SINCE STANDARD OUTPUT WAS NOT READ"
        "See [the server's output](operating.md#the-servers-output). Rules, the consoles and the activity log have missed nothing.";
}
