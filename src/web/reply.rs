//! Where problems become statuses, and the headers that every response has.

use crate::operator::Problem;
use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

/// The body of every answer that is not a success.
#[derive(Serialize, utoipa::ToSchema)]
pub struct ErrorBody {
    error: String,
}

pub struct Refused(pub StatusCode, pub String);

pub type Reply<T> = Result<Json<T>, Refused>;

impl Refused {
    pub fn invalid(what: &str, cause: impl std::fmt::Display) -> Self {
        Self(StatusCode::BAD_REQUEST, format!("{what}: {cause}"))
    }
}

impl From<Problem> for Refused {
    fn from(problem: Problem) -> Self {
        let status = match problem {
            Problem::NotFound(_) => StatusCode::NOT_FOUND,
            Problem::Invalid(_) => StatusCode::BAD_REQUEST,
            Problem::Conflict(_) => StatusCode::CONFLICT,
            Problem::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, problem.to_string())
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        let challenge = (self.0 == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (self.0, challenge, Json(ErrorBody { error: self.1 })).into_response()
    }
}

pub async fn no_route() -> Refused {
    Refused(StatusCode::NOT_FOUND, "there is no such route; see /api/v1/openapi.json".into())
}

pub async fn no_method() -> Refused {
    Refused(StatusCode::METHOD_NOT_ALLOWED, "this route has no such method; see /api/v1/openapi.json".into())
}

pub async fn finish(mut response: Response) -> Response {
    // axum refuses a malformed request in plain text.
    let is_plain =
        response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"));
    if is_plain && response.status().is_client_error() {
        let status = response.status();
        let text = axum::body::to_bytes(response.into_body(), super::MAX_BODY).await.unwrap_or_default();
        response = Refused(status, String::from_utf8_lossy(&text).into()).into_response();
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    for (name, value) in headers {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
