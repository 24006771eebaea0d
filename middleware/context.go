package middleware

import (
	"context"
	"net/http"

	"github.com/dsauth-go/dsauth/permissions"
)

type identityKey struct{}

// An identity is a context with the outcome of authenticating a request.
type identity struct {
	context.Context
	actor      permissions.Actor
	auth       *Auth                  // the one that did it, or nil after WithActor
	credential permissions.Credential // if the actor is from a cookie
	encrypted  bool                   // the actor is from a cookie that the browser cannot read

	request      *http.Request    // the copy that carries this context
	needsWrapper bool             // set while admitting, to wrap the writer without Config.Caching
	response     *watchedResponse // if the writer is wrapped
}

func (id *identity) Value(key any) any {
	if key == (identityKey{}) {
		return id
	}
	return id.Context.Value(key)
}

// String keeps the actor, which may be confidential, out of a context that is printed.
func (*identity) String() string { return "middleware.identity" }

func identityOf(ctx context.Context) *identity {
	id, _ := ctx.Value(identityKey{}).(*identity)
	return id
}

// Actor returns who makes the request. It is nil if they are anonymous,
// or if neither [Auth.Authenticate] nor a guard has run.
func Actor(ctx context.Context) permissions.Actor {
	if id := identityOf(ctx); id != nil {
		return id.actor
	}
	return nil
}

// WithActor returns a context in which actor, just as given, makes the request, whatever
// credentials it carries. It is for tests.
func WithActor(ctx context.Context, actor permissions.Actor) context.Context {
	if len(actor) == 0 {
		actor = nil
	}
	return &identity{Context: ctx, actor: actor}
}
