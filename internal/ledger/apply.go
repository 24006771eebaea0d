package ledger

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Apply makes one edit. It refuses an entry that it does not wholly understand, or that refers to
// something absent, since a database or an import may hold anything.
func (s *State) Apply(e Edit) error {
	err := e.checkKey()
	if err == nil {
		err = s.apply(e)
	}
	if err != nil {
		return fmt.Errorf("entry %q %q %q: %s", e.Kind, e.Owner, e.Name, err.Error())
	}
	return nil
}

func (s *State) apply(e Edit) error {
	switch e.Kind {
	case KindRole:
		return s.applyRole(e)
	case KindUser, KindTool:
		return s.applyAccount(e)
	case KindRoleCapability, KindUserCapability, KindToolCapability:
		return s.applyCapability(e)
	case KindAssignment:
		return s.applyAssignment(e)
	case KindOrganization, KindGroup:
		return s.applyTeam(e)
	case KindOrganizationMember:
		return s.applyMember(KindOrganization, e)
	case KindGroupMember:
		return s.applyMember(KindGroup, e)
	case KindSysadmin:
		return s.applySysadmin(e)
	case KindRevoked, KindRevokedActor:
		return s.applyRevocation(e)
	case KindToken:
		return s.applyToken(e)
	}
	return errors.New("unknown kind")
}

func (e Edit) checkValue(allowed ...string) error {
	if !e.Delete && !slices.Contains(allowed, e.Value) {
		return fmt.Errorf("unknown value %q", e.Value)
	}
	return nil
}

func (s *State) knownUser(id string) (*Account, error) {
	if s.Accounts[id] == nil {
		return nil, fmt.Errorf("there is no user %q", id)
	}
	return s.User(id)
}

func (s *State) applyRole(e Edit) error {
	if e.Delete {
		delete(s.Roles, e.Owner)
	} else if s.Roles[e.Owner] == nil {
		role := &Role{Name: e.Owner, Members: map[string]*Account{}}
		s.Roles[e.Owner], role.Capabilities = role, role.first[:0]
	}
	return e.checkValue("")
}

func (s *State) applyAccount(e Edit) error {
	tool, a := e.Kind == KindTool, s.Accounts[e.Owner]
	switch {
	case e.Delete:
		return errors.New("an account is never deleted")
	case a == nil:
		a = &Account{Tool: tool}
		s.Accounts[e.Owner], a.Roles = a, a.first[:0]
	case a.Tool != tool:
		return errors.New("an id cannot be both a user and a tool")
	}
	if !tool {
		return e.checkValue("")
	}
	a.Retired = e.Value != ""
	return e.checkValue("", Retired)
}

// Capabilities returns the list of a role, a user or a tool, by the kind of its entries.
func (s *State) Capabilities(kind Kind, holder string) (*[]Capability, error) {
	if kind == KindRoleCapability {
		role, err := s.Role(holder)
		if err != nil {
			return nil, err
		}
		return &role.Capabilities, nil
	}
	find := s.User
	if kind == KindToolCapability {
		find = s.Tool
	}
	account, err := find(holder)
	if err != nil {
		return nil, err
	}
	return &account.Capabilities, nil
}

func (s *State) applyCapability(e Edit) error {
	if e.Kind == KindUserCapability {
		if _, err := s.knownUser(e.Owner); err != nil {
			return err
		}
	}
	list, err := s.Capabilities(e.Kind, e.Owner)
	if err != nil {
		return err
	}
	at, found := FindCapability(*list, e.Name)
	if found {
		*list = slices.Delete(*list, at, at+1)
	}
	if e.Delete {
		return nil
	}
	op, path, _ := strings.Cut(e.Value, " ")
	c, err := NewCapability(e.Name, op, path)
	if err != nil {
		return err
	}
	holder := strings.TrimSuffix(string(e.Kind), "-capability")
	c.Reason = fmt.Sprintf("the %s %q has the capability %q: %s", holder, e.Owner, e.Name, e.Value)
	*list = slices.Insert(*list, at, c)
	return nil
}

// FindCapability returns where an id is, or belongs, in a list, which is kept in order of id.
func FindCapability(list []Capability, id string) (at int, found bool) {
	return slices.BinarySearchFunc(list, id, func(c Capability, id string) int { return strings.Compare(c.ID, id) })
}

func (s *State) applyAssignment(e Edit) error {
	user, userErr := s.knownUser(e.Owner)
	role, roleErr := s.Role(e.Name)
	expires, timeErr := ParseTime(e.Value)
	if err := errors.Join(userErr, roleErr, timeErr); err != nil {
		return err
	}
	user.Roles = slices.DeleteFunc(user.Roles, func(a Assignment) bool { return a.Role == role })
	if e.Delete {
		delete(role.Members, e.Owner)
	} else {
		user.Roles, role.Members[e.Owner] = append(user.Roles, Assignment{role, expires}), user
	}
	return nil
}

func (s *State) applyTeam(e Edit) error {
	if teams := s.Teams(e.Kind); e.Delete {
		delete(teams, e.Owner)
	} else {
		teams[e.Owner] = &Team{Retired: e.Value != "", Members: map[string]string{}}
	}
	return e.checkValue("", Retired)
}

func (s *State) applyMember(kind Kind, e Edit) error {
	team, teamErr := s.Team(kind, e.Owner)
	user, userErr := s.knownUser(e.Name)
	if err := errors.Join(teamErr, userErr, e.checkValue(Ranks...)); err != nil {
		return err
	}
	if team.Members[e.Name] == "admin" {
		team.Admins--
	}
	if e.Delete {
		delete(team.Members, e.Name)
	} else if team.Members[e.Name] = e.Value; e.Value == "admin" {
		team.Admins++
	}
	switch {
	case kind == KindGroup:
	case e.Delete:
		delete(user.Organizations, e.Owner)
	case user.Organizations == nil:
		user.Organizations = map[string]bool{e.Owner: true}
	default:
		user.Organizations[e.Owner] = true
	}
	return nil
}

func (s *State) applySysadmin(e Edit) error {
	user, err := s.knownUser(e.Owner)
	if err = errors.Join(err, e.checkValue("")); err == nil {
		user.Sysadmin = !e.Delete
	}
	return err
}

func (s *State) applyRevocation(e Edit) (err error) {
	times := s.Revoked
	if e.Kind == KindRevokedActor {
		times = s.RevokedActors
	}
	switch {
	case e.Delete:
		delete(times, e.Owner)
	case e.Kind == KindRevokedActor && e.Value == "":
		return errors.New("it needs a time")
	default:
		times[e.Owner], err = ParseTime(e.Value)
	}
	return err
}

func (s *State) applyToken(e Edit) error {
	if e.Delete {
		if delete(s.Tokens[e.Owner], e.Name); len(s.Tokens[e.Owner]) == 0 {
			delete(s.Tokens, e.Owner)
		}
		return nil
	}
	var token Token
	if err := json.Unmarshal([]byte(e.Value), &token); err != nil {
		return err
	}
	if s.Tokens[e.Owner] == nil {
		s.Tokens[e.Owner] = map[string]Token{}
	}
	s.Tokens[e.Owner][e.Name] = token
	return nil
}
