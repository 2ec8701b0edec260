//! Reads the TLS files again every `tls-auto-reload-interval` seconds.

use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::task::spawn_blocking;

use super::Shared;
use crate::config::tls::TlsError;

/// How often the directive is looked at, since CONFIG SET can change it at any time.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub async fn keep_reloading(shared: Rc<Shared>) {
    let mut last_attempt = Instant::now();
    // A failure is logged when it first occurs, and not at each attempt.
    let mut last_failure = None;
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let seconds = shared.executor.borrow().config().tls_auto_reload_interval;
        if seconds == 0 || last_attempt.elapsed().as_secs() < seconds {
            continue;
        }
        last_attempt = Instant::now();
        let failure = reload(&shared).await.err().map(|error| error.to_string());
        if let Some(cause) = &failure
            && failure != last_failure
        {
            tracing::warn!(
                "the TLS files were not reloaded, and the old ones stay in use: {cause}"
            );
        }
        last_failure = failure;
    }
}

async fn reload(shared: &Shared) -> Result<(), TlsError> {
    let config = shared.executor.borrow().config().clone();
    let in_use = shared.executor.borrow().tls().clone();
    // The files may be on a slow or stalled volume, which must not hold up requests.
    let work = move || (in_use.renewed(&config), in_use, config);
    let Ok((renewed, earlier, config)) = spawn_blocking(work).await else { return Ok(()) };
    let mut executor = shared.executor.borrow_mut();
    // A CONFIG SET that came in the meantime has read newer files, or with newer settings.
    let is_current = *executor.config() == config && executor.tls().has_certificates_of(&earlier);
    if is_current && let Some(tls) = renewed? {
        tracing::info!("the TLS files have changed, and new connections use them");
        tls.log_warnings();
        executor.set_tls(tls);
    }
    Ok(())
}
