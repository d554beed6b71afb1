//! `operator` and `token`: who may use the web console and its API. A running server sees each change at once.

use super::{
    Error, Result,
    accounts::{carry_out, read_password},
    output,
};
use crate::{
    access::{self, Login, Order, Role},
    daemon::Environment,
};
use clap::Args;

#[derive(Args)]
pub struct Account {
    /// Without a name, lists the accounts and tokens
    #[arg(requires = "change")]
    name: Option<Login>,
    /// Make the account, or replace it; the password comes from a prompt or one line of standard input
    #[arg(long, group = "change", requires = "name", ignore_case = true)]
    role: Option<Role>,
    /// Remove the account, and the tokens of that name
    #[arg(long, group = "change", requires = "name")]
    remove: bool,
}

#[derive(Args)]
pub struct Token {
    /// Who the log will say is acting
    name: Login,
    /// What the token allows
    #[arg(long, required_unless_present = "revoke", ignore_case = true)]
    role: Option<Role>,
    /// Revoke every token of that name
    #[arg(long, conflicts_with = "role")]
    revoke: bool,
}

pub async fn account(environment: &Environment, Account { name, role, .. }: Account) -> Result {
    environment.require_site()?;
    Ok(output::say(match (name, role) {
        (Some(name), Some(role)) => {
            let hash = access::hash(read_password()?).await?;
            carry_out(environment, Order::SetAccount { login: name.clone(), role, hash }).await?;
            format!("{name} can log in to the web console, as {role}.")
        }
        (Some(name), None) => {
            if carry_out(environment, Order::RemoveAccount(name.clone())).await?.changed == 0 {
                return Err(Error::Said(format!("{name} has no account or token")));
            }
            format!("{name} has no account or token now.")
        }
        (None, _) => {
            let staff = carry_out(environment, Order::ShowStaff).await?.table.staff;
            let accounts = staff.accounts.iter().map(|(name, (role, _))| format!("{name:20} {role:9} password"));
            let tokens = staff.tokens.values().map(|(name, role)| format!("{name:20} {role:9} token"));
            let mut lines = Vec::from_iter(accounts.chain(tokens));
            lines.sort();
            if lines.is_empty() { "There are no accounts or tokens.".into() } else { lines.join("\n") }
        }
    })?)
}

pub async fn token(environment: &Environment, Token { name, role, .. }: Token) -> Result {
    environment.require_site()?;
    Ok(output::say(match role {
        Some(role) => {
            let (order, token) = Order::new_token(name, role);
            carry_out(environment, order).await.map(|_| token)?
        }
        None => match carry_out(environment, Order::RevokeTokens(name.clone())).await?.changed {
            0 => return Err(Error::Said(format!("{name} has no token"))),
            count => format!("Tokens revoked: {count}."),
        },
    })?)
}
