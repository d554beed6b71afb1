//! Partners, and blocked addresses.

use super::{given, page_size, parse};
use crate::{
    batch::Name,
    operator::{Block, Partner},
    web::{
        Shared,
        guard::Caller,
        reply::{Refused, Reply},
    },
};
use axum::{
    Extension, Json,
    extract::{Path, Query, State},
    http::StatusCode,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// Part of the name, in any letter case.
    name: Option<String>,
    /// The `next` of the page before.
    after: Option<String>,
    /// 1 to 1,000; 100 if not given.
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct PartnerPage {
    partners: Vec<Partner>,
    /// Give this as `after` for the next page; null on the last.
    next: Option<String>,
}

/// The partners, by name
#[utoipa::path(get, path = "/api/v1/partners", security(("role" = ["viewer"])), params(Wanted), responses((status = 200, description = "A page", body = PartnerPage)))]
pub async fn partners(State(web): Shared, Query(wanted): Query<Wanted>) -> Reply<PartnerPage> {
    let (part, after) =
        (wanted.name.unwrap_or_default().trim().to_ascii_uppercase(), given::<Name>("after", &wanted.after)?);
    let (fits, limit) =
        (|name: &Name| name.as_str().contains(&part) && Some(name) > after.as_ref(), page_size(wanted.limit)?);
    let mut partners = web.operator.partners(fits, limit + 1).await?;
    let more = partners.len() > limit;
    partners.truncate(limit);
    Ok(Json(PartnerPage { next: partners.last().filter(|_| more).map(|last| last.name.clone()), partners }))
}

/// One partner
#[utoipa::path(get, path = "/api/v1/partners/{name}", security(("role" = ["viewer"])), responses((status = 200, description = "The partner", body = Partner)))]
pub async fn partner(State(web): Shared, Path(name): Path<String>) -> Reply<Partner> {
    Ok(Json(web.operator.partner(&parse("name", &name)?).await?))
}

#[derive(Deserialize, ToSchema)]
pub struct NewPassword {
    password: String,
}

/// Set a partner's password
#[utoipa::path(put, path = "/api/v1/partners/{name}/password", security(("role" = ["admin"])), request_body = NewPassword, responses((status = 200, description = "The partner", body = Partner)))]
pub async fn set_password(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    Json(new): Json<NewPassword>,
) -> Reply<Partner> {
    Ok(Json(web.operator.set_password(&caller.name, &parse("name", &name)?, new.password).await?))
}

#[derive(Deserialize, ToSchema)]
pub struct NewKey {
    /// One or more SSH public keys, in OpenSSH's or PuTTY's form.
    key: String,
}

/// Let a partner log on over SFTP with a key
#[utoipa::path(post, path = "/api/v1/partners/{name}/keys", security(("role" = ["admin"])), request_body = NewKey, responses((status = 200, description = "The partner", body = Partner)))]
pub async fn add_keys(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    Json(new): Json<NewKey>,
) -> Reply<Partner> {
    Ok(Json(web.operator.add_keys(&caller.name, &parse("name", &name)?, new.key.trim_start_matches('\u{feff}')).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct OldKey {
    fingerprint: String,
}

/// Remove a partner's key
#[utoipa::path(delete, path = "/api/v1/partners/{name}/keys", security(("role" = ["admin"])), params(OldKey), responses((status = 200, description = "The partner", body = Partner)))]
pub async fn remove_key(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    Query(old): Query<OldKey>,
) -> Reply<Partner> {
    Ok(Json(web.operator.remove_key(&caller.name, &parse("name", &name)?, old.fingerprint).await?))
}

#[derive(Deserialize, ToSchema, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct GrantChange {
    /// It may end in `*`.
    mailbox: String,
    /// ALL, or any of ADD, DIR, REQ and DEL with commas between.
    rights: String,
}

/// Give a partner rights to a mailbox other than its own
#[utoipa::path(post, path = "/api/v1/partners/{name}/grants", security(("role" = ["admin"])), request_body = GrantChange, responses((status = 200, description = "The partner", body = Partner)))]
pub async fn grant(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    Json(change): Json<GrantChange>,
) -> Reply<Partner> {
    let (rights, mailbox) = (parse("rights", &change.rights)?, parse("mailbox", &change.mailbox)?);
    Ok(Json(web.operator.grant(&caller.name, &parse("name", &name)?, rights, mailbox).await?))
}

/// Take back granted rights
#[utoipa::path(delete, path = "/api/v1/partners/{name}/grants", security(("role" = ["admin"])), params(GrantChange), responses((status = 200, description = "The partner", body = Partner)))]
pub async fn revoke(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    Query(change): Query<GrantChange>,
) -> Reply<Partner> {
    let (rights, mailbox) = (parse("rights", &change.rights)?, parse("mailbox", &change.mailbox)?);
    Ok(Json(web.operator.revoke(&caller.name, &parse("name", &name)?, rights, mailbox).await?))
}

#[derive(Serialize, ToSchema)]
pub struct Blocks {
    /// At most the latest 1,000.
    blocks: Vec<Block>,
}

/// The addresses that are blocked after failed FTP and SFTP logons
#[utoipa::path(get, path = "/api/v1/blocks", security(("role" = ["viewer"])), responses((status = 200, description = "The blocks", body = Blocks)))]
pub async fn blocks(State(web): Shared) -> Json<Blocks> {
    Json(Blocks { blocks: web.operator.blocks().await })
}

/// Lift a block
#[utoipa::path(delete, path = "/api/v1/blocks/{address}", security(("role" = ["operator"])), responses((status = 204, description = "It is lifted")))]
pub async fn lift_block(
    State(web): Shared,
    Extension(caller): Extension<Caller>,
    Path(address): Path<String>,
) -> Result<StatusCode, Refused> {
    web.operator.lift_block(&caller.name, parse("address", &address)?).await?;
    Ok(StatusCode::NO_CONTENT)
}
