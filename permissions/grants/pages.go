package grants

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/dsauth-go/dsauth/internal/membership"
	"github.com/dsauth-go/dsauth/permissions"
)

// This file puts a Manager in the plain terms of the members and invitation pages. The Manager authorizes.

// ManagerFor implements [membership.Rule].
func (r *rule) ManagerFor(checker *permissions.Checker, actor permissions.Actor) membership.Manager {
	return pageManager{r.directory.As(checker, actor), r}
}

type pageManager struct {
	manager Manager
	rule    *rule
}

func (pageManager) ParseScope(text string) (permissions.Resource, error) { return ParseScope(text) }
func (pageManager) FormatScope(scope permissions.Resource) string        { return FormatScope(scope) }

func (p pageManager) Members(ctx context.Context, scope permissions.Resource) ([]membership.Member, error) {
	listed, err := p.manager.At(ctx, scope)
	if err != nil {
		return nil, err
	}
	throughTeams, err := p.reachedThroughTeams(ctx, listed)
	if err != nil {
		return nil, err
	}
	rows := make([]memberRole, 0, len(listed)+len(throughTeams))
	for i := range listed {
		rows = append(rows, memberRole{who: &listed[i].Holder, grant: &listed[i].Grant})
	}
	for i := range throughTeams {
		reached := &throughTeams[i]
		rows = append(rows, memberRole{&reached.Who, &reached.Grant, reached.Teams})
	}
	slices.SortFunc(rows, compareMemberRoles)

	members := make([]membership.Member, 0, len(rows))
	for i, row := range rows {
		if i == 0 || *row.who != *rows[i-1].who {
			members = append(members, membership.Member{Holder: plainHolder(*row.who)})
		}
		member := &members[len(members)-1]
		member.Grants = append(member.Grants, p.plainGrant(Holding{*row.grant, row.teams}, scope))
	}
	return members, nil
}

// A memberRole is a [Reached] that is cheap to sort, since a scope can have very many.
type memberRole struct {
	who   *Holder
	grant *Grant
	teams []Holder
}

// compareMemberRoles puts users last, so that a grant to everyone is not hidden behind pages of them.
// A member's own grants come before those of their teams.
func compareMemberRoles(a, b memberRole) int {
	if a.who.kind != b.who.kind {
		return cmp.Compare(b.who.kind, a.who.kind)
	}
	if order := compareHolders(*a.who, *b.who); order != 0 {
		return order
	}
	return cmp.Or(cmp.Compare(len(a.teams), len(b.teams)), compareGrants(*a.grant, *b.grant))
}

// reachedThroughTeams returns those in the teams that hold the listed grants, as far as the actor may see.
// It leaves out the grants inside the scope: a large team in many projects would be listed once for each.
func (p pageManager) reachedThroughTeams(ctx context.Context, listed []Listed) ([]Reached, error) {
	type roleAt struct {
		role  string
		depth int // which tells apart the scopes on the way to this one
	}
	toTeams := map[roleAt][]Grant{}
	members := teamMembers{}
	err := p.rule.read(func(v view) {
		for _, l := range listed {
			if l.Holder.kind != aTeam || l.Position == Inside {
				continue
			}
			if stored := v.grants[l.key()]; stored != nil && v.roleOf(stored) != nil {
				key := roleAt{l.Role, len(l.Scope)}
				toTeams[key] = append(toTeams[key], l.Grant)
				members.addTeamOf(v, stored)
			}
		}
	})
	if err != nil {
		return nil, err
	}
	if err := p.manager.hideClosedTeams(ctx, members); err != nil {
		return nil, err
	}
	var reached []Reached
	for _, grants := range toTeams {
		// The page shows one way to each of a member's roles. All the ways could be a great many.
		reached = append(reached, members.reachedBy(grants...)...)
	}
	isListedAlready := func(r Reached) bool { return len(r.Teams) == 0 }
	return slices.DeleteFunc(reached, isListedAlready), ctx.Err()
}

func plainHolder(h Holder) membership.Holder {
	plain := membership.Holder{Text: h.String(), UserID: h.UserID()}
	if h.kind == aTeam {
		plain.TeamRole, plain.TeamScope = h.name, h.teamScope()
	}
	return plain
}

func (p pageManager) plainGrant(h Holding, seenFrom permissions.Resource) membership.Grant {
	declared := p.rule.roles[h.Role]
	plain := membership.Grant{
		Role: h.Role, Scope: h.Scope, Expires: h.Expires,
		Above:  len(h.Scope) < len(seenFrom),
		Inside: len(h.Scope) > len(seenFrom),
		Idle:   declared == nil || declared.checkFits(h.Holder, h.Expires) != nil,
	}
	for _, team := range h.Teams {
		plain.Teams = append(plain.Teams, plainHolder(team))
	}
	return plain
}

// canChange reports whether the actor is one who can change anything at all.
func (p pageManager) canChange(ctx context.Context) (bool, error) {
	err := p.manager.author.CheckCanChange(ctx)
	if err == nil {
		err = checkUnrestricted(p.manager.author)
	}
	if errors.Is(err, permissions.ErrNotAuthorized) {
		return false, nil
	}
	return err == nil, err
}

func (p pageManager) actorID() string { return p.manager.author.Actor().ID() }

// Own does not use [Manager.Of], which leaves out the grants that give nothing. Those can be given up too.
func (p pageManager) Own(ctx context.Context, scope permissions.Resource) ([]membership.Grant, error) {
	if can, err := p.canChange(ctx); !can {
		return nil, err
	}
	var own []Grant
	err := p.rule.read(func(v view) {
		for _, g := range v.byUser[p.actorID()] {
			if isWithin(g.at.scope, scope) && !hasExpired(g.expires, v.now()) {
				own = append(own, g.export())
			}
		}
	})
	slices.SortFunc(own, compareGrants)
	var plain []membership.Grant
	for _, g := range own {
		plain = append(plain, p.plainGrant(Holding{Grant: g}, scope))
	}
	return plain, err
}

func (p pageManager) Rights(ctx context.Context, scope permissions.Resource) (membership.Rights, error) {
	if can, err := p.canChange(ctx); !can {
		return membership.Rights{}, err
	}
	if manages, err := p.manager.may(ctx, ManageGrants, scope); !manages || err != nil {
		return membership.Rights{}, err
	}
	offers, err := p.manager.Offers(ctx, scope)
	if err != nil {
		return membership.Rights{}, err
	}
	rights := membership.Rights{Manages: true, CannotTake: map[string]bool{}}
	for _, offer := range offers {
		if r := p.rule.roles[offer.Role]; r != nil { // a reload may have come between
			rights.Offers = append(rights.Offers, membership.Offer{Role: r.name, Until: offer.Until, Public: r.public, Essential: r.essential})
		}
	}
	err = p.rule.read(func(v view) {
		giver := v.giver(p.actorID())
		for name, r := range v.roles {
			_, refusal := giver.commands(r, scope)
			rights.CannotTake[name] = refusal != nil
		}
	})
	return rights, err
}

func (p pageManager) ChangeRole(ctx context.Context, holder string, scope permissions.Resource, from, to string) error {
	h, err := ParseHolder(holder)
	if err != nil {
		return err
	}
	return p.manager.ChangeRole(ctx, Grant{Holder: h, Role: from, Scope: scope}, to)
}

func (p pageManager) Remove(ctx context.Context, holder string, scope permissions.Resource) error {
	h, err := ParseHolder(holder)
	if err != nil {
		return err
	}
	return p.manager.Remove(ctx, h, scope)
}

func (p pageManager) Leave(ctx context.Context, scope permissions.Resource) error {
	// Remove would call an anonymous actor's empty id invalid, where it should be denied.
	if err := p.manager.author.CheckCanChange(ctx); err != nil {
		return err
	}
	return p.manager.Remove(ctx, User(p.actorID()), scope)
}

func (p pageManager) Invite(ctx context.Context, role string, scope permissions.Resource, forID string) (string, error) {
	offers, err := p.manager.Offers(ctx, scope)
	if err != nil {
		return "", err
	}
	invitation := Invitation{Role: role, Scope: scope, For: forID}
	if i := slices.IndexFunc(offers, func(o Offer) bool { return o.Role == role }); i >= 0 {
		invitation.GrantExpires = offers[i].Until
	}
	return p.manager.Invite(ctx, invitation)
}

func (p pageManager) Invitations(ctx context.Context, scope permissions.Resource) ([]membership.Invitation, error) {
	open, err := p.manager.Invitations(ctx, scope)
	plain := make([]membership.Invitation, len(open))
	for i, invitation := range open {
		plain[i] = membership.Invitation(invitation)
	}
	return plain, err
}

func (p pageManager) Withdraw(ctx context.Context, id string) error {
	return p.manager.Withdraw(ctx, id)
}

func (p pageManager) Invitation(token string) (membership.Invitation, error) {
	invitation, err := p.rule.directory.Invitation(token)
	return membership.Invitation(invitation), err
}

func (p pageManager) Accept(ctx context.Context, token string, complete func(context.Context, permissions.Actor) (permissions.Actor, error)) error {
	return p.manager.Accept(ctx, token, complete)
}
