//! Requests for the tests of pipelines.

use rand::prelude::*;
use rand::rngs::SmallRng;

/// Returns long runs of one command, on one key or on several, with one of the `interruptions` now
/// and then.
pub fn runs_of_requests(interruptions: &[&str]) -> Vec<String> {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut requests = Vec::new();
    for _ in 0..120 {
        let command = ["SADD", "SADD", "sadd", "SISMEMBER", "SISMEMBER"].choose(&mut rng).unwrap();
        let mut key = "ids";
        let chance_of_other_key = *[0.0, 0.05, 0.8].choose(&mut rng).unwrap();
        for position in 0..rng.random_range(1..70) {
            if position == 0 || rng.random_bool(chance_of_other_key) {
                let last = if *command == "SISMEMBER" { "none" } else { "ended" };
                key = ["ids", "users", "dated", "ended", last].choose(&mut rng).unwrap();
            }
            let prefix = if key == "ids" { "" } else { "user:" };
            requests.push(format!("{command} {key} {prefix}{}", rng.random_range(0..700)));
        }
        requests.push(format!("{command} {key} {}", "1".repeat(rng.random_range(1..3) * 300)));
        requests.push(format!("{command} {key} 1 2"));
        requests.extend(interruptions.choose(&mut rng).map(ToString::to_string));
    }
    requests
}
