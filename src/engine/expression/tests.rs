//! Fuzzes the parser and the simplifier of set expressions.

use rand::prelude::*;

use super::Expression;

#[test]
fn any_text_is_an_expression_or_a_mistake_within_it() {
    const PIECES: [&[u8]; 22] = [
        b"$1",
        b"$2",
        b"$3",
        b"$1",
        b"$2",
        b"$3",
        b"&",
        b"|",
        b"-",
        b"^",
        b"(",
        b"(",
        b")",
        b")",
        b",",
        b"atleast(2,",
        b"atleast",
        b" ",
        b"$",
        b"0",
        b"99999999999999999999",
        b"\xff",
    ];
    const SOUND: &[u8] = b"atleast(2, $1 - ($2 ^ $3 ^ $2), ($1 | ($3 | $1)) & $2, ($3 - $1) - $2)";
    let mut accepted = 0;
    for seed in 0..200_000 {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let mut text = if seed % 2 == 0 { SOUND.to_vec() } else { Vec::new() };
        for _ in 0..rng.random_range(1..[3, 9][seed as usize % 2]) {
            let start = rng.random_range(0..=text.len());
            let end = text.len().min(start + rng.random_range(0..3) * (1 - seed as usize % 2));
            text.splice(start..end, PIECES.choose(rng).unwrap().iter().copied());
        }
        match Expression::parse(&text, 3) {
            Ok(expression) => {
                accepted += 1;
                let tidy = expression.clone().simplified(&mut |operand| operand);
                for members in 0..8 {
                    let has = |operand: usize| members >> operand & 1 == 1;
                    assert_eq!(tidy.includes(&has), expression.includes(&has), "seed {seed}");
                }
            }
            Err(mistake) => {
                let message = mistake.to_string();
                let position = message.split([' ', ':']).nth(4).unwrap().parse().unwrap();
                assert!((1..=text.len() + 1).contains(&position), "seed {seed}: {message}");
                assert!(message.bytes().all(|byte| (b' '..=b'~').contains(&byte)), "seed {seed}");
            }
        }
    }
    assert!(accepted > 2000, "{accepted}");
}
