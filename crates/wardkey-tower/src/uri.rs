use http::Uri;

/// The URI before any `nest` shortened it.
#[cfg_attr(not(feature = "axum"), allow(unused_variables))]
pub(crate) fn original_uri<'a>(uri: &'a Uri, extensions: &'a http::Extensions) -> &'a Uri {
    #[cfg(feature = "axum")]
    if let Some(axum::extract::OriginalUri(uri)) = extensions.get() {
        return uri;
    }
    uri
}
