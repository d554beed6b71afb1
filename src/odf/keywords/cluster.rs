//! The keywords of *OPTIONS that make a server a node of a cluster.

use crate::odf::{
    BatchStore, Secret,
    cluster::{ENDPOINT, STORE},
    declaration::{key, keywords},
    syntax::{Number, Text},
    values::SECRET,
};

keywords! {
    REPOSITORY: Secret = key(&SECRET, "The `postgres://` URL of a cluster's database; without it the repository is in data/").secret();
    BATCH_STORE: BatchStore = key(&STORE, "Where a cluster keeps batch data");
    BATCH_STORE_ENDPOINT: String = key(&ENDPOINT, "The S3 server, if it is not Amazon's");
    BATCH_STORE_REGION: String = key(&Text(64), "The bucket's region; AWS_REGION, or else us-east-1, if not given");
    BATCH_STORE_IDLE_TIMEOUT: u64 = key(&Number(1, 600), "Seconds in which no byte moves, after which a request to S3 is tried again").or("15");
    BATCH_STORE_REQUEST_TIMEOUT: u64 = key(&Number(1, 86_400), "Seconds that one request to S3 may take while bytes move, such as the completion of a large upload").or("900");
    BATCH_STORE_RETRY_TIME: u64 = key(&Number(0, 600), "Seconds for which a request to S3 is tried again after SlowDown, a stall or a server error").or("60");
    REPOSITORY_CONNECTIONS: usize = key(&Number(2, 500), "The most connections that a node's transfers have to the database").or("16");
    CLUSTER_LEASE: u64 = key(&Number(2, 600), "Seconds of silence after which a node's transfers are taken back").or("30");
}
