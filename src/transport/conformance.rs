//! What every transport must do. Each runs `check` against a server that shares no code with it.

use super::{DataType, Kind, NewFile, Reason, Result, Stat, Transport};
use crate::batch::Chunk;
use std::{fs, path::Path};

/// Several blocks of any protocol, and a few bytes.
fn large(mark: u8) -> Vec<u8> {
    (0..300_007_u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 24) as u8 ^ mark).collect()
}

async fn put(transport: &dyn Transport, path: &str, data: &[u8], replace: bool) -> Result<()> {
    let file = NewFile { path: Some(path), replace, data_type: DataType::BINARY, attributes: None };
    let mut upload = transport.write(file).await?;
    for piece in data.chunks(70_000) {
        upload.send(piece.to_vec().into()).await?;
    }
    upload.finish().await
}

async fn get(transport: &dyn Transport, path: &str, size: Option<u64>) -> Result<Vec<u8>> {
    let (mut download, mut chunk, mut data) =
        (transport.read(path, DataType::BINARY, size).await?, Chunk::default(), Vec::new());
    while download.receive(&mut chunk).await? {
        data.extend(&chunk.bytes);
    }
    download.finish().await.map(|()| data)
}

/// A refusal, after which the session goes on.
#[track_caller]
fn reason<T>(outcome: Result<T>) -> Reason {
    let error = outcome.err().expect("it was not refused");
    assert!(error.leaves_session(), "{error}");
    error.reason().unwrap()
}

/// The transport's working folder is `root`, which is empty.
pub async fn check(transport: &dyn Transport, root: &Path) {
    fs::create_dir_all(root.join("out/sub")).unwrap();
    files_go_both_ways_unchanged(transport, root).await;
    listings_and_answers_agree_with_the_files(transport, root).await;
    what_is_not_there_is_refused(transport, root).await;
    renaming_and_removing(transport, root).await;
    several_files_can_be_on_their_way(transport, root).await;
    a_transfer_can_be_given_up(transport, root).await;
    paths_start_from_the_working_folder(transport, root).await;
}

async fn files_go_both_ways_unchanged(transport: &dyn Transport, root: &Path) {
    let files = [("empty", vec![]), ("Зарплата 給与", b"\r\n\n\xff\0".into()), ("large", large(0))];
    for (name, data) in files {
        put(transport, name, &data, true).await.unwrap();
        assert!(fs::read(root.join(name)).unwrap() == data, "{name}");
        let length = data.len() as u64;
        for hint in [Some(length), None, Some(0), Some(length / 2), Some(length + 100_000)] {
            assert!(get(transport, name, hint).await.unwrap() == data, "{name} with a size of {hint:?}");
        }
    }
    put(transport, "large", b"short", true).await.unwrap();
    assert_eq!(fs::read(root.join("large")).unwrap(), b"short");
}

async fn listings_and_answers_agree_with_the_files(transport: &dyn Transport, root: &Path) {
    assert_eq!(transport.list("out/sub").await.unwrap(), Default::default());
    let file = fs::File::create(root.join("out/pay day")).unwrap();
    file.set_len(7).unwrap();
    file.set_modified(std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_767_614_407)).unwrap();
    let listing = transport.list("out").await.unwrap();
    assert_eq!(listing.gap, None);
    let mut entries = Vec::from_iter(listing.entries.iter().map(|entry| (entry.name.as_str(), entry.path.as_str())));
    entries.sort();
    assert_eq!(entries, [("pay day", "out/pay day"), ("sub", "out/sub")]);
    let Stat::File(metadata) = transport.stat("out/pay day").await.unwrap() else { panic!("it is not a file") };
    assert_eq!((metadata.size, metadata.modified.as_deref()), (Some(7), Some("20260105120007")));
    for entry in listing.entries {
        match entry.kind {
            Kind::File if entry.name == "sub" => {
                assert_eq!(reason(get(transport, &entry.path, None).await), Reason::Folder)
            }
            Kind::File => assert!(entry.metadata.is_blank() || entry.metadata == metadata),
            kind => assert_eq!((kind, entry.name.as_str()), (Kind::Folder, "sub")),
        }
    }
}

async fn what_is_not_there_is_refused(transport: &dyn Transport, root: &Path) {
    assert!(matches!(transport.stat("none").await.unwrap(), Stat::Absent | Stat::Unknown(_)));
    let reasons = [
        reason(get(transport, "none", None).await),
        reason(transport.remove("none").await),
        reason(transport.rename("none", "other", false).await),
        reason(transport.enter("none").await),
        reason(put(transport, "none/file", b"x", false).await),
    ];
    assert!(reasons.iter().all(|reason| matches!(reason, Reason::NotFound | Reason::Unavailable)), "{reasons:?}");
    assert!(!root.join("none").exists() && !root.join("other").exists());
}

async fn renaming_and_removing(transport: &dyn Transport, root: &Path) {
    for (data, replace) in [("first", false), ("second", true)] {
        put(transport, "new.part", data.as_bytes(), false).await.unwrap();
        transport.rename("new.part", "out/new", replace).await.unwrap();
        assert_eq!(
            (fs::read_to_string(root.join("out/new")).unwrap().as_str(), root.join("new.part").exists()),
            (data, false)
        );
    }
    transport.remove("out/new").await.unwrap();
    assert!(!root.join("out/new").exists());
}

async fn several_files_can_be_on_their_way(transport: &dyn Transport, root: &Path) {
    fs::write(root.join("theirs"), large(1)).unwrap();
    let (one, two) = (large(2), large(3));
    let (read, first, stat, second) = tokio::join!(
        get(transport, "theirs", None),
        put(transport, "one", &one, false),
        transport.stat("theirs"),
        put(transport, "two", &two, false)
    );
    first.and(second).unwrap();
    assert!(matches!(stat.unwrap(), Stat::File(_)) && read.unwrap() == large(1));
    assert!(fs::read(root.join("one")).unwrap() == one && fs::read(root.join("two")).unwrap() == two);
}

async fn a_transfer_can_be_given_up(transport: &dyn Transport, root: &Path) {
    let mut download = transport.read("theirs", DataType::BINARY, None).await.unwrap();
    assert!(download.receive(&mut Chunk::default()).await.unwrap());
    download.abandon().await.unwrap();
    let file = NewFile { path: Some("half"), replace: false, data_type: DataType::BINARY, attributes: None };
    let mut upload = transport.write(file).await.unwrap();
    upload.send(large(4).into()).await.unwrap();
    upload.abandon().await.unwrap();
    assert!(get(transport, "theirs", None).await.unwrap() == fs::read(root.join("theirs")).unwrap());
}

async fn paths_start_from_the_working_folder(transport: &dyn Transport, root: &Path) {
    let home = transport.folder().await.unwrap().unwrap();
    transport.enter("out/sub").await.unwrap();
    assert_eq!(transport.folder().await.unwrap().unwrap(), super::join(&home, "out/sub"));
    put(transport, "here", b"1", false).await.unwrap();
    put(transport, &super::join(&home, "there"), b"2", false).await.unwrap();
    assert_eq!([root.join("out/sub/here"), root.join("there")].map(|path| fs::read(path).unwrap()), [b"1", b"2"]);
    assert_eq!(transport.list("").await.unwrap().entries[0].path, "here");
}
