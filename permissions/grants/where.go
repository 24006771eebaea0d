package grants

import (
	"context"

	"github.com/dsauth-go/dsauth/internal/condition"
	"github.com/dsauth-go/dsauth/permissions"
)

func init() { condition.Register((*rule).where) }

// where is Decide for all resources at once: it allows inside each scope at which the actor has the action.
func (r *rule) where(_ context.Context, q condition.Question) (condition.Opinion, error) {
	var scopes [][]string
	err := r.read(func(v view) { scopes = v.scopesWith(permissions.Actor(q.Actor).ID(), q.Action) })
	return condition.Opinion{Allowed: condition.StartsWith(scopes, q.Depth), Denied: condition.False}, err
}
