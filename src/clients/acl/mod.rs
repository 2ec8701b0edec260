//! Users, and what each may do: Redis's access control lists. It knows commands only by number.

mod category;
mod databases;
mod error;
mod log;
mod password;
mod selector;
mod sources;
mod user;
mod users;
mod vocabulary;

pub use category::Categories;
pub use databases::DatabaseDemand;
pub use error::SourceError;
pub use log::{Incident, Log, Reason, Setting};
pub use password::generate_password;
pub use selector::{Channels, Demand, Denial, Rights, Selector};
pub use sources::{parse_user, read_file, read_lines, write_file};
pub use user::User;
pub use users::{DEFAULT_NAME, UserId, Users};
pub use vocabulary::{CommandSet, Named, Vocabulary};
