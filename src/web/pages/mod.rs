//! The console's files, which are part of the binary. They hold no data: the scripts get that from the API.

use super::Web;
use axum::{Router, http::header, routing::get};
use std::sync::Arc;

macro_rules! files {
    ($($name:literal)*) => { &[$(($name, include_str!($name))),*] };
}

const FILES: &[(&str, &str)] = files!(
    "index.html" "icon.svg" "frame.css" "parts.css"
    "app.js" "api.js" "ask.js" "dom.js" "format.js" "listing.js" "live.js" "parts.js"
    "chart.js" "doubts.js" "preview.js" "records.js" "states.js"
    "overview.js" "batches.js" "batch.js" "partners.js" "partner.js" "lists.js" "run.js" "dialogs.js" "log.js" "console.js"
);

pub fn routes() -> Router<Arc<Web>> {
    FILES.iter().fold(Router::new(), |router, (name, text)| {
        let (path, kind) = match name.rsplit('.').next() {
            Some("html") => ("/".into(), "text/html; charset=utf-8"),
            Some("css") => (format!("/{name}"), "text/css; charset=utf-8"),
            Some("svg") => (format!("/{name}"), "image/svg+xml"),
            _ => (format!("/{name}"), "text/javascript; charset=utf-8"),
        };
        router.route(&path, get(async move || ([(header::CONTENT_TYPE, kind)], *text)))
    })
}
