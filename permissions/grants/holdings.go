package grants

import (
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
)

// A holding is a role that someone has at a place, by a grant to them or to a team that they are in.
type holding struct {
	role  *role
	at    *place
	until time.Time // when the grant ends, or the membership that it rests on; zero for never

	grant *grant   // nil for a role that is about to be given
	via   *holding // the one that puts them in the grant's team, if its holder is one
}

// teams returns the teams on the way from the person to the grant, the person's own first.
func (h *holding) teams() []Holder {
	var teams []Holder
	for ; h.via != nil; h = h.via {
		teams = append(teams, h.grant.holder)
	}
	slices.Reverse(teams)
	return teams
}

// sooner returns the earlier of two expiries, of which zero is never.
func sooner(a, b time.Time) time.Time {
	if ledger.Outlasts(a, b) {
		return b
	}
	return a
}

// holdingsOf returns all that the user with that id has, by grants to them or to their teams.
func (v view) holdingsOf(id string) []holding {
	direct := make([]holding, 0, len(v.byUser[id]))
	for _, g := range v.byUser[id] {
		if r := v.roleOf(g); r != nil {
			direct = append(direct, holding{role: r, at: g.at, until: g.expires, grant: g})
		}
	}
	return append(direct, v.throughTeams(direct)...)
}

// throughTeams returns what one has through teams, given what one has directly.
// Where several ways lead to a grant, it takes the one that lasts longest.
func (v view) throughTeams(direct []holding) []holding {
	var queue []*holding
	for i := range direct {
		if len(direct[i].at.ofTeams) > 0 {
			queue = append(queue, &direct[i])
		}
	}
	best := map[*grant]*holding{}
	for i := 0; i < len(queue); i++ {
		membership := queue[i]
		for g := range membership.at.ofTeams {
			r := v.roleOf(g)
			if r == nil || !membership.role.includes[g.holder.name] {
				continue
			}
			until := sooner(membership.until, g.expires)
			if known := best[g]; known != nil && ledger.Outlasts(known.until, until) {
				continue
			}
			best[g] = &holding{role: r, at: g.at, until: until, grant: g, via: membership}
			queue = append(queue, best[g])
		}
	}
	found := make([]holding, 0, len(best))
	for _, h := range best {
		found = append(found, *h)
	}
	return found
}

// scopesWith returns the scopes at which the actor with that id has an action, by any grant, in no order.
// An actor with no id has "". The scopes are the book's own, and must not be changed.
func (v view) scopesWith(id, action string) [][]string {
	var scopes [][]string
	for _, h := range v.holdingsOf(id) {
		if h.role.actions[action] {
			scopes = append(scopes, h.at.scope)
		}
	}
	for g := range v.public {
		if g.holder.isOpenTo(id) && v.hasAction(g, action) {
			scopes = append(scopes, g.at.scope)
		}
	}
	return scopes
}
