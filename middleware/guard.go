package middleware

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

// guard is every middleware of this package: it authenticates unless that was done, then asks check.
func (a *Auth) guard(check func(*http.Request) error) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		if f, isFunc := next.(http.HandlerFunc); next == nil || isFunc && f == nil {
			panic("middleware: nil handler")
		}
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r, err := a.admit(w, r)
			if err == nil {
				err = check(r)
			}
			if err != nil {
				a.Error(w, r, err)
				return
			}
			next.ServeHTTP(w, r)
		})
	}
}

// A ResourceFunc says which resource a request is for. An empty segment fails the request with 500.
type ResourceFunc func(*http.Request) permissions.Resource

// PathValues takes the segments from the wildcards of the route, as [http.Request.PathValue] gives them.
func PathValues(names ...string) ResourceFunc {
	names = slices.Clone(names)
	return func(r *http.Request) permissions.Resource {
		resource := make(permissions.Resource, len(names))
		for i, name := range names {
			resource[i] = r.PathValue(name)
		}
		return resource
	}
}

// Segments is the same segments for every request.
func Segments(segments ...string) ResourceFunc {
	segments = slices.Clone(segments)
	return func(*http.Request) permissions.Resource { return slices.Clone(segments) }
}

// Require lets through those who may perform action on the resource, whose parts are joined in order:
//
//	auth.Require(permissions.ViewInstance)
//	auth.Require(permissions.ViewTable, middleware.Segments("docs"), middleware.PathValues("table"))
//
// It panics if the action is unknown, or needs a resource and is given none.
func (a *Auth) Require(action string, resource ...ResourceFunc) func(http.Handler) http.Handler {
	parts := slices.DeleteFunc(slices.Clone(resource), func(f ResourceFunc) bool { return f == nil })
	if declared := a.mustKnow(action); declared.Depth > 0 && len(parts) == 0 {
		panic(fmt.Sprintf("middleware: %s takes a resource of depth %d; give Require one, such as PathValues", action, declared.Depth))
	}
	return a.guard(func(r *http.Request) error {
		var resource permissions.Resource
		for i, part := range parts {
			if i == 0 {
				resource = slices.Clip(part(r))
			} else {
				resource = append(resource, part(r)...)
			}
		}
		// A mistyped wildcard gives "", for which no rule has a block, so a default might allow it.
		if i := slices.Index(resource, ""); i >= 0 {
			return fmt.Errorf("segment %d of the resource for %s is empty; does the route have that wildcard?", i+1, action)
		}
		return a.check(r, action, resource)
	})
}

func (a *Auth) mustKnow(action string) permissions.Action {
	declared, err := a.checker.Action(action)
	if err != nil {
		panic("middleware: " + err.Error())
	}
	return declared
}

// A denial is a checker's, with the question that it answers.
type denial struct {
	error
	action   string
	resource permissions.Resource
}

func (d denial) Unwrap() error { return d.error }

func (a *Auth) check(r *http.Request, action string, resource permissions.Resource) error {
	err := a.checker.Check(r.Context(), Actor(r.Context()), action, resource...)
	if errors.Is(err, permissions.ErrNotAuthorized) {
		return denial{err, action, resource}
	}
	return err
}

// RequireAllow lets through those whom allow admits. It asks no rule, and root is not special.
// It refuses restricted tokens and tools, whose lists could not apply. It panics if allow is malformed.
func (a *Auth) RequireAllow(allow permissions.Allow) func(http.Handler) http.Handler {
	block, err := allow.Block()
	if err != nil {
		panic("middleware: " + err.Error())
	}
	return a.guard(func(r *http.Request) error {
		if !block.Admits(Actor(r.Context())) {
			return permissions.ErrNotAuthorized
		}
		return a.checkUnrestricted(Actor(r.Context()))
	})
}

// RequireSignIn lets through anyone who is not anonymous.
// It refuses restricted tokens and tools, whose lists could not apply.
func (a *Auth) RequireSignIn() func(http.Handler) http.Handler {
	return a.guard(func(r *http.Request) error {
		if Actor(r.Context()) == nil {
			return deniedf("sign in first")
		}
		return a.checkUnrestricted(Actor(r.Context()))
	})
}

// requirePerson returns nil for an actor with an id that is no token and no tool.
func (a *Auth) requirePerson(actor permissions.Actor, to string) error {
	if _, isToken := actor["token"]; isToken {
		return deniedf("a token cannot %s", to)
	}
	if actor.ID() == "" {
		return deniedf("sign in as an actor with an id to %s", to)
	}
	return a.checkUnrestricted(actor)
}

func (a *Auth) checkUnrestricted(actor permissions.Actor) error {
	restricted, err := a.checker.Restricted(actor)
	if err != nil {
		return web.Failure(err)
	}
	if restricted {
		return deniedf("a restricted token or a tool cannot be used here")
	}
	return nil
}

func deniedf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", permissions.ErrNotAuthorized, fmt.Sprintf(format, args...))
}
