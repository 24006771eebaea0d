// Package impersonation marks a request in which one person acts as another, so that packages
// which know no HTTP can refuse to change anything in the other's name.
package impersonation

import "context"

// ActorKey is the key of an impersonated actor that holds the real person's id.
const ActorKey = "_impersonator"

// TargetKey is the context key under which an impersonated request has the id of the person
// who is impersonated, as a string.
type TargetKey struct{}

// Target returns the id of the person who is impersonated in this request, or "" if no one is.
func Target(ctx context.Context) string {
	id, _ := ctx.Value(TargetKey{}).(string)
	return id
}
