//! Each page of the console with 100,000 keys and 1,000 agents, all in use, against a tenth of that.

mod common;

use std::time::Instant;

use axum::body::Body;
use axum::{Extension, Router};
use tower::ServiceExt;
use wardkey::{Caller, KeyFilter, NewAgent, PageRequest, Wardkey};
use wardkey_harness::bench::{at_most, interleave};

const PAGES: [&str; 23] = [
    "",
    "?by=day",
    "/keys",
    "/keys?show=active",
    "/keys?show=revoked",
    "/keys?show=expired",
    "/keys?show=expiring",
    "/keys?show=unused",
    "/keys?owner=owner-7",
    "/keys?q=key",
    "/keys?q=nowhere",
    "/keys/new",
    "/keys/KEY",
    "/agents",
    "/agents/AGENT",
    "/owners",
    "/owner?id=owner-7",
    "/services",
    "/services/service-7",
    "/webhooks",
    "/grants",
    "/audit",
    "/nodes",
];

struct Site {
    app: Router,
    /// The path of each of [`PAGES`], with the ids of a key and an agent that this site has.
    paths: Vec<String>,
}

async fn site(folder: &tempfile::TempDir, keys: usize) -> Result<Site, Box<dyn std::error::Error>> {
    let (url, secrets) = common::populate(folder, keys).await?;
    let wardkey = Wardkey::connect(url).await?;
    let names: Vec<String> = (0..20).map(|n| format!("service-{n}")).collect();
    for name in &names {
        wardkey.services().create(name.as_str()).await?;
    }
    for secret in &secrets {
        wardkey.verify(secret.expose()).await?;
    }
    let forward_auth = wardkey.routers().forward_auth();
    let mut agent = String::new();
    for n in 0..keys / 100 {
        let mut new = NewAgent::new(format!("owner-{n}"), "bot");
        for name in names.iter().skip(n % 17).take(3) {
            new = new.service(name);
        }
        let issued = wardkey.agents().create(new).await?;
        // Each agent is granted some of these, and is refused the others.
        for name in &names[5..10] {
            let request = http::Request::get(format!("/v1/forward-auth/{name}"))
                .header("x-api-key", issued.secret().expose())
                .body(Body::empty())?;
            Router::clone(&forward_auth).oneshot(request).await?;
        }
        agent = issued.id().into();
    }
    wardkey.verifier().flush().await?;
    let key = wardkey
        .keys()
        .list(KeyFilter::default(), PageRequest::default())
        .await?
        .items
        .remove(0)
        .id;
    let paths = PAGES.map(|page| {
        format!(
            "/console{}",
            page.replace("KEY", key.as_str()).replace("AGENT", &agent)
        )
    });
    let app = wardkey
        .routers()
        .console()
        .layer(Extension(Caller::admin("root".parse()?)))
        .with_state(());
    Ok(Site {
        app,
        paths: paths.into(),
    })
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = tokio::runtime::Runtime::new()?;
    let folder = tempfile::tempdir()?;
    let sites = [
        runtime.block_on(site(&folder, 10_000))?,
        runtime.block_on(site(&folder, 100_000))?,
    ];
    for (page, name) in PAGES.iter().enumerate() {
        let micros = interleave(2, 51, |which| {
            let Site { app, paths } = &sites[which];
            let request = http::Request::get(&paths[page])
                .body(Body::empty())
                .expect("a request");
            let start = Instant::now();
            assert!(
                runtime
                    .block_on(app.clone().oneshot(request))
                    .is_ok_and(|response| response.status() == 200)
            );
            start.elapsed().as_secs_f64() * 1e6
        });
        let [small, large] = micros.try_into().expect("a time for each site");
        at_most(
            &format!("/console{name}: {small:.0} µs to {large:.0} µs"),
            large / small,
            2.0,
        );
    }
    Ok(())
}
