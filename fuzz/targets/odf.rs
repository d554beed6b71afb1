//! An ODF: there are settings exactly when there is no error, and the form in which it is saved changes nothing.
#![no_main]

use restante_fuzz::{
    check_diagnostics,
    odf::{self, Odf, Severity, SiteFile, saved_form},
};

fn read(bytes: &[u8]) -> Odf {
    odf::parse(bytes, &|kind, name| match kind {
        _ if name == "MISSING" => None,
        SiteFile::Script => Some(b"call missing\n".into()),
        _ => Some(vec![0; 512]),
    })
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (odf, text) = (read(bytes), saved_form::decode(bytes));
    check_diagnostics(&odf.diagnostics, &text);
    let (report, json) = (odf.report(""), odf.json());
    assert!(!report.contains("a fault in Restante, not in the file"), "{report}");
    assert_eq!(odf.settings.is_none(), odf.diagnostics.iter().any(|found| found.severity == Severity::Error));

    // Decoding takes off one sequence number and one end-of-file mark, so text that has a second is changed again.
    let as_windows_saves = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    if saved_form::decode(text.as_bytes()) == text {
        let utf16 = Vec::from_iter(as_windows_saves.encode_utf16().flat_map(u16::to_le_bytes));
        assert_eq!(read(&utf16).json(), json);
    }
});
