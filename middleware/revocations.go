package middleware

import (
	"context"

	"github.com/dsauth-go/dsauth/permissions"
)

// Revocations remembers which cookies and tokens were taken back. Package store implements it.
// The argument by is the id of the actor who asked, for the record.
type Revocations interface {
	// Revoked is called for every request that has a credential, so it should answer from memory.
	// An error fails the request.
	Revoked(ctx context.Context, c permissions.Credential) (bool, error)

	// Revoke ends one credential and its copies.
	Revoke(ctx context.Context, by string, c permissions.Credential) error

	// RevokeActor ends every credential issued so far to the actor with that id.
	RevokeActor(ctx context.Context, by, id string) error
}

// A TokenRegistry is [Revocations] that also lets users see and revoke, on /-/create-token,
// the tokens that they made there. Package store implements it.
type TokenRegistry interface {
	Revocations

	// RecordToken notes a new token. If it fails, the token is not handed out.
	RecordToken(ctx context.Context, c permissions.Credential) error

	// Tokens returns the recorded tokens of the actor with that id that still hold.
	Tokens(ctx context.Context, id string) ([]permissions.Credential, error)
}

func (a *Auth) revoked(ctx context.Context, c permissions.Credential) (bool, error) {
	if a.config.Revocations == nil {
		return false, nil
	}
	return a.config.Revocations.Revoked(ctx, c)
}
