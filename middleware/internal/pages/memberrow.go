package pages

import (
	"cmp"
	"slices"

	"github.com/dsauth-go/dsauth/internal/membership"
)

// This file picks the controls to show beside a member. That is a courtesy: the Manager judges every change.

type memberRow struct {
	membership.Holder
	Name      string
	IsCaller  bool
	Roles     []roleRow
	CanRemove bool
}

type roleRow struct {
	membership.Grant
	InsideURL string   // the members page of its scope, if that lies inside this one
	Through   []string // its teams
	Choices   []string // the roles that it can be changed to, itself among them; none if it cannot be changed
}

func (m membersRequest) newMemberRow(member membership.Member, displayName string, rights membership.Rights) memberRow {
	row := memberRow{
		Holder:   member.Holder,
		Name:     cmp.Or(displayName, holderLabel(member.Holder)),
		IsCaller: member.UserID != "" && member.UserID == m.site.host.Actor(m.r).ID(),
	}
	var wouldLose []string // the roles that removing the member takes
	for _, g := range member.Grants {
		role := roleRow{Grant: g}
		for _, team := range g.Teams {
			role.Through = append(role.Through, teamName(team))
		}
		if g.Inside {
			role.InsideURL = m.urlAt(g.Scope)
		}
		if len(g.Teams) == 0 && !g.Above {
			wouldLose = append(wouldLose, g.Role)
			role.Choices = roleChoices(member.Holder, g, rights)
		}
		row.Roles = append(row.Roles, role)
	}
	outranksCaller := slices.ContainsFunc(wouldLose, func(role string) bool { return rights.CannotTake[role] })
	row.CanRemove = rights.Manages && len(wouldLose) > 0 && !outranksCaller && !row.IsCaller
	return row
}

// roleChoices returns the roles that a holder's own grant can have, or nil if there is no other than its present one.
func roleChoices(holder membership.Holder, g membership.Grant, rights membership.Rights) []string {
	if g.Inside || rights.CannotTake[g.Role] {
		return nil
	}
	var choices []string
	for _, offer := range rights.Offers {
		if canReplace(offer, holder, g) {
			choices = append(choices, offer.Role)
		}
	}
	if !slices.Contains(choices, g.Role) {
		choices = append(choices, g.Role)
	}
	if len(choices) == 1 {
		return nil
	}
	return choices
}

// canReplace reports whether the offered role can take the place of g's. The grant keeps its holder and expiry.
func canReplace(offer membership.Offer, holder membership.Holder, g membership.Grant) bool {
	expires := !g.Expires.IsZero()
	switch {
	case offer.Essential && (holder.UserID == "" || expires):
		return false
	case holder.IsPublic() && !offer.Public:
		return false
	}
	return offer.Until.IsZero() || expires && !g.Expires.After(offer.Until)
}

// holderLabel returns what a holder is called where the app has no name for it.
func holderLabel(h membership.Holder) string {
	switch {
	case h.UserID != "":
		return h.UserID
	case h.TeamRole != "":
		return "Team " + teamName(h)
	case h.Text == "signed-in":
		return "Everyone who is signed in"
	}
	return "Anyone, signed in or not"
}

func teamName(team membership.Holder) string {
	return scopeText(team.TeamScope) + " (" + team.TeamRole + ")"
}
