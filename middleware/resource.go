package middleware

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

// A ResourceFunc says which resource a request is for. An empty segment fails the request with 500,
// or with 404 if it comes from a {rest...} wildcard that matched nothing.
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
	return a.guard("Require("+action+")", func(r *http.Request) error {
		resource := joinParts(r, parts)
		// A mistyped wildcard gives "", for which no rule has a block, so a default might allow it.
		if i := slices.Index(resource, ""); i >= 0 {
			if onlyRestIsEmpty(r, parts) {
				return permissions.ErrNotFound
			}
			return fmt.Errorf("segment %d of the resource for %s is empty; does the route have that wildcard?", i+1, action)
		}
		return a.check(r, action, resource)
	})
}

func joinParts(r *http.Request, parts []ResourceFunc) permissions.Resource {
	if len(parts) == 0 {
		return nil
	}
	resource := slices.Clip(parts[0](r)) // appending must not write to a slice of the app's
	for _, part := range parts[1:] {
		resource = append(resource, part(r)...)
	}
	return resource
}

// onlyRestIsEmpty tells a URL that stops short from a mistake in the app. It reports whether the route
// ends in a {rest...} wildcard that matched nothing, and the resource would be whole had it matched.
func onlyRestIsEmpty(r *http.Request, parts []ResourceFunc) bool {
	beforeDots, hasRest := strings.CutSuffix(r.Pattern, "...}")
	name := beforeDots[strings.LastIndex(beforeDots, "{")+1:]
	if !hasRest || r.PathValue(name) != "" {
		return false
	}
	matched := r.Clone(r.Context())
	matched.SetPathValue(name, "x")
	return !slices.Contains(joinParts(matched, parts), "")
}

// A LookupFunc finds the resource that a request is for, in the app's own data. If there is none it
// returns an error that wraps [permissions.ErrNotFound], which gives 404. Any other error gives a 5xx.
type LookupFunc func(*http.Request) (permissions.Resource, error)

// RequireLookup is [Auth.Require] for a resource that the URL cannot be trusted to name, such as
// a project, whose workspace only the app's database knows.
//
// The lookup runs before the check, so anyone can tell 404 from 403. It panics if the action is unknown.
func (a *Auth) RequireLookup(action string, lookup LookupFunc) func(http.Handler) http.Handler {
	a.mustKnow(action)
	if lookup == nil {
		panic("middleware: RequireLookup needs a lookup for " + action)
	}
	return a.guard("RequireLookup("+action+")", func(r *http.Request) error {
		resource, err := lookup(r)
		switch {
		case errors.Is(err, permissions.ErrNotFound) && !errors.Is(err, permissions.ErrUnavailable):
			return web.NewStatusError(http.StatusNotFound, "not found", err)
		case err != nil:
			return web.Failure(fmt.Errorf("the lookup for %s: %w", action, err))
		case slices.Contains(resource, ""):
			return fmt.Errorf("the lookup for %s gave a resource with an empty segment", action)
		}
		return a.check(r, action, resource)
	})
}
