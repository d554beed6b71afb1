//! However a password is mistyped, it is not shown.

use super::*;

#[test]
fn no_output_has_a_secret() {
    let slips = [
        "&PASSWORD=hunter2 &PORT=none",
        "&PASSWORD=hunter2;&PASSWORD=hunter2",
        "&PASWORD=hunter2",
        "&PSWD = 'a hunter2'",
        "PASSWORD=hunter2",
        "&PASSWORD hunter2",
        "&PASSWORD:hunter2",
        "&PASSWORDhunter2",
        "&PASSWORDhunter2=x",
        "&PASSWORD=a hunter2",
        "&PASSWORD=a hunter2=b",
        "&PASSWORD= hunter2=b",
        "&PASSWORD=a SCAN=hunter2",
        "&PASSWORD='hunter2",
        "&PASSWORD='a' hunter2'",
        "&PASSWORD=“hunter2”",
        "&PASSWORD\u{A0}=\u{A0}hunter2",
        "&PASSWORD=hunter2\u{7}",
        "&NEWPASS=hunter2",
        "*&PASSWORD=hunter2",
        "*PASSWORD=hunter2",
        "&PORT=x ** was &PASSWORD=hunter2",
        "&USERID= &PASSWORD=hunter2",
        "&USERID=&PASSWORD=hunter2",
        "&USERID=a,&PASSWORD=hunter2",
        "&USERID='a &PASSWORD='hunter2'",
        "&IPADDR=ftp://me:hunter2@example.com",
        "SSL_KEY_DBASE_PW='it's hunter2'",
        "FTP_LOGON_REPLY=1;PASSWORD=hunter2",
        "RECEIVE_OPTIONS=(;&PASSWORD=hunter2",
    ];
    let places = ["", "*OPTIONS;", "*OPTIONS;*REMOTES;NAME=S TYPE=FTP_SERVER;", "*OPTIONS;*CONNECT;LISTNAME=L;S;"];
    let texts = places.iter().flat_map(|place| slips.map(|slip| format!("{place}{slip}").replace(';', "\n")));
    for text in texts.chain([MIGRATED.into()]) {
        let odf = read(&text);
        let shown = format!("{}{}{:?}{:?}", odf.report(""), odf.json(), odf.diagnostics, odf.settings);
        assert!(!shown.to_lowercase().contains("hunter2"), "{text}\n{}", odf.report(""));
    }
}
