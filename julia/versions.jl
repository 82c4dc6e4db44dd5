# Print the version of Julia, and of each package given as NAME=UUID. Loads and downloads nothing.

println("Julia ", VERSION)
for argument in ARGS
    name, uuid = split(argument, "=")
    source = Base.locate_package(Base.PkgId(Base.UUID(String(uuid)), String(name)))
    if source !== nothing && isfile(source)
        project = read(joinpath(dirname(dirname(source)), "Project.toml"), String)
        println(name, " ", match(r"^version *= *\"(.*)\""m, project)[1])
    end
end
