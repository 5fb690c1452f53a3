def spread(people, contacts, generator, first_cases=20):
    """How many are ever infected, if each case meets `contacts` others on average."""
    susceptible, infectious = people - first_cases, first_cases
    while infectious:
        infection = contacts * susceptible / people
        if generator.random() < infection / (infection + 1):
            susceptible -= 1
            infectious += 1
        else:
            infectious -= 1
    return people - susceptible
