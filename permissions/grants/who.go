package grants

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/dsauth-go/dsauth/permissions"
)

// An Audience is the answer of [Manager.Who].
type Audience struct {
	// Reached is sorted, and has each holder once, with their most direct grant.
	Reached []Reached

	// Note says what was not searched. Show it with the list.
	Note string
}

// A Reached is someone whom a grant reaches.
type Reached struct {
	// Who is a user, [SignedIn] or [Anyone]. It is a team if the one who asked may not see who is in that.
	Who Holder
	Holding
}

const onlyGrantsNote = "only grants were searched: config files, other rules, root and defaults can let others in, " +
	"and a veto or a required action can keep these out"

// Who returns those whom grants allow an action on a resource, with teams opened up.
// An actor needs [ViewGrants] on the resource, and sees into a team only with that action on its scope.
func (m Manager) Who(ctx context.Context, action string, resource ...string) (Audience, error) {
	r, err := m.rule()
	if err != nil {
		return Audience{}, err
	}
	declared, err := m.checker.Action(action)
	if err != nil {
		return Audience{}, err
	}
	if declared.Depth != permissions.AnyDepth && declared.Depth != len(resource) {
		return Audience{}, fmt.Errorf("%s takes a resource of depth %d, not %d", action, declared.Depth, len(resource))
	}
	if err := m.need(ctx, ViewGrants, resource); err != nil {
		return Audience{}, err
	}
	var allowing []Grant
	members := teamMembers{}
	err = r.read(func(v view) {
		for at := v.site.nearest(resource); at != nil; at = at.parent {
			for g := range at.grants() {
				if v.hasAction(g, action) {
					allowing = append(allowing, g.export())
					members.addTeamOf(v, g)
				}
			}
		}
	})
	if err != nil {
		return Audience{}, err
	}
	reached, err := m.openTeams(ctx, allowing, members)
	if err != nil {
		return Audience{}, err
	}
	slices.SortFunc(reached, func(a, b Reached) int {
		return cmp.Or(compareHolders(a.Who, b.Who), cmp.Compare(len(a.Teams), len(b.Teams)), compareGrants(a.Grant, b.Grant))
	})
	return Audience{slices.CompactFunc(reached, func(a, b Reached) bool { return a.Who == b.Who }), onlyGrantsNote}, nil
}

// teamMembers has the users and teams that are directly in each of some teams.
// It is a copy from the book, so that the checker can be asked while it is used.
type teamMembers map[Holder][]Holder

// addTeamOf adds g's holder if that is a team, and then the teams in it.
func (members teamMembers) addTeamOf(v view, g *grant) {
	if _, done := members[g.holder]; done || g.holder.kind != aTeam {
		return
	}
	members[g.holder] = nil // so that a cycle ends here
	var direct []Holder
	for inner := range g.team.grants() {
		if v.putsInTeam(inner, g.holdingTeam()) {
			direct = append(direct, inner.holder)
			members.addTeamOf(v, inner)
		}
	}
	slices.SortFunc(direct, compareHolders)
	members[g.holder] = direct
}

// openTeams returns everyone whom each grant reaches, by the shortest way.
// A team stays closed if the Manager's actor may not see who is in it.
func (m Manager) openTeams(ctx context.Context, grants []Grant, members teamMembers) ([]Reached, error) {
	mayOpen := map[Holder]bool{}
	for team := range members {
		allowed, err := m.may(ctx, ViewGrants, team.teamScope())
		if err != nil {
			return nil, err
		}
		mayOpen[team] = allowed
	}
	var reached []Reached
	for _, g := range grants {
		queue := []Reached{{Who: g.Holder, Holding: Holding{Grant: g}}}
		seen := map[Holder]bool{g.Holder: true}
		for i := 0; i < len(queue); i++ {
			next := queue[i]
			if !mayOpen[next.Who] {
				reached = append(reached, next)
				continue
			}
			teams := slices.Concat([]Holder{next.Who}, next.Teams)
			queue = slices.Grow(queue, len(members[next.Who]))
			reached = slices.Grow(reached, len(members[next.Who]))
			for _, member := range members[next.Who] {
				if !seen[member] {
					seen[member] = true
					queue = append(queue, Reached{member, Holding{g, teams}})
				}
			}
		}
	}
	return reached, ctx.Err()
}
